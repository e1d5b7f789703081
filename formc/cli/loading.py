"""Run a user's Python file, and find what it defines."""

import json
import os
import sys
import traceback
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from formc.errors import FormcError
from formc.inspection.compiled import CompiledForm, compile_form
from formc.language.forms import Form, check_form
from formc.language.names import visible


def add_form_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a Python file that assigns forms to variables; it is run"
    )
    parser.add_argument(
        "-f",
        "--form",
        action="append",
        metavar="NAME",
        help="a variable that holds a form; may be repeated (default: all not starting with _)",
    )


def compile_forms(path: str, names: Sequence[str] | None) -> dict[str, CompiledForm]:
    compiled, namespace = {}, load_namespace(path)
    for name, form in _forms(namespace, path, names).items():
        try:
            with visible(namespace):
                compiled[name] = compile_form(form)
        except FormcError as error:
            remedy = "" if names else " To leave it out, name the others with --form."
            raise FormcError(f"form {name}: {error}{remedy}") from error
    return compiled


def load_namespace(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The global variables of a Python file, after running it.

    Code under `if __name__ == "__main__"` does not run. What the file prints goes to standard
    error, so that it does not mix with the command's own output.
    """
    file = Path(path)
    if not file.is_file():
        raise FormcError(f"There is no file {file}. Give the path of a Python file.")
    try:
        code = compile(_source(file), str(file), "exec", dont_inherit=True)
        with _as_script(file) as module, redirect_stdout(sys.stderr):
            exec(code, vars(module))
        return vars(module)
    except SystemExit:
        raise FormcError(
            f'{file} exits while it is loaded. Put that call under `if __name__ == "__main__":`.'
        ) from None
    except Exception as error:
        raise FormcError(_describe(error, file)) from error


def _forms(namespace: dict[str, object], path: str, names: Sequence[str] | None) -> dict[str, Form]:
    """The forms of a file that have these names, or else all whose names do not start with _."""
    forms = {
        name: value
        for name, value in namespace.items()
        if isinstance(value, Form) and not name.startswith("_")
    }
    for name in names or ():
        if name not in namespace:
            raise FormcError(f"{path} has no form {name!r}. It has: {', '.join(forms) or 'none'}.")
    if names:
        return {name: check_form(namespace[name], f"--form {name}") for name in names}
    if not forms:
        raise FormcError(
            f"{path} defines no form. Assign one to a variable at the top level of the file, as "
            "in a = u * v * dx."
        )
    return forms


def _source(file: Path) -> str | bytes:
    """Python itself reads neither UTF-16 nor UTF-32, in which Windows programs save text."""
    data = file.read_bytes()
    # JSON has the same need, and tells them from their byte-order mark or their zeros.
    encoding = json.detect_encoding(data)
    return data if encoding.startswith("utf-8") else data.decode(encoding)


@contextmanager
def _as_script(file: Path) -> Iterator[ModuleType]:
    """Let the file import its neighbours, and hide the command's arguments from it."""
    saved = sys.argv, sys.path
    sys.argv, sys.path = [str(file)], [str(file.resolve().parent), *sys.path]
    module = sys.modules[f"<{file.stem}>"] = ModuleType(f"<{file.stem}>")
    module.__file__ = str(file)
    try:
        yield module
    finally:
        sys.modules.pop(f"<{file.stem}>", None)
        sys.argv, sys.path = saved


def _describe(error: Exception, file: Path) -> str:
    """An error with the last line of the user's file that led to it."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == str(file)]
    message = str(error) if isinstance(error, FormcError) else f"{type(error).__name__}: {error}"
    if not lines:
        return f"{file} cannot be run. {message}"
    return f"{file}, line {lines[-1]}: {message}"
