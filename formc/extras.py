"""Import optional dependencies, or say how to install them."""

from importlib import import_module
from types import ModuleType

from formc.errors import FormcError


def require(module: str, extra: str) -> ModuleType:
    """A module that comes with one of formc's extras."""
    try:
        return import_module(module)
    except ImportError as error:
        raise FormcError(
            f"This needs {module.partition('.')[0]}, which cannot be imported ({error}). Install "
            f'it with `pip install ".[{extra}]"` in the formc folder.'
        ) from error
