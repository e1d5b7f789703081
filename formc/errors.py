"""The exceptions and the warning that formc raises."""

import inspect
import warnings
from collections.abc import Sequence


class FormcError(ValueError):
    """Base of every error that formc raises on purpose. The message names cause and remedy.

    Each is about a value that formc was given, so it is a ValueError, as NumPy's LinAlgError is.
    """


class FormError(FormcError):
    """An expression, form, space or boundary condition that has no meaning."""


class MeshError(FormcError):
    """A mesh, mesh file, tag or point that cannot be used."""


class SolverError(FormcError):
    """A solve that failed. `history` holds the residual norms of its iterations, if any."""

    def __init__(self, message: str, history: Sequence[float] = ()) -> None:
        super().__init__(message)
        self.history = list(history)


class SingularError(SolverError):
    """A linear system with no solution, or with many."""


class NotFiniteError(SolverError):
    """A matrix, load or residual that holds NaN or infinity."""


class FormcWarning(UserWarning):
    """The result is usable, but may not be what was meant."""


def warn(message: str) -> None:
    """Give a FormcWarning that points at the user's line, however deep inside formc it arises."""
    level, frame = 1, inspect.currentframe()
    inside = "formc.", "numpy._core._ufunc_config"  # The decorator `errstate` has a frame there.
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(inside):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, FormcWarning, stacklevel=level)
