"""`write` and `TimeSeries`."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

from formc.errors import FormcError, FormcWarning
from formc.io import xdmf
from formc.io.grid import build_grid, collect, grid_degree
from formc.io.sampling import degree_of
from formc.io.vtu import pvd_entry, write_pvd, write_vtu
from formc.language.expression import Expr
from formc.mesh import Mesh


def write(path: str | os.PathLike[str], /, *functions: Any, **named: Any) -> None:
    """Write Functions, expressions or a bare mesh, with its cell tags, to .vtu or .xdmf.

    >>> write("flow.vtu", u, p, vorticity=curl(u))

    An array is called by its keyword, or by the Function's name, or else f0, f1 and so on. The
    fields of a mixed Function w are w[0], w[1], ... Jumps between cells are kept, and so is any
    degree in .vtu. XDMF has no cells beyond degree 2, so there cells are split, with a warning.

    Missing folders are made. An old file is replaced only when the new one is complete.
    """
    file = _checked_path(path, "write", ".vtu", ".xdmf")
    mesh, fields = collect(functions, named)
    if file.suffix.lower() == ".vtu":
        mesh.ranks.version(write_fields)(file, mesh, fields)
    else:
        mesh.ranks.require_whole("Writing .xdmf (unlike .vtu)")
        _write_xdmf(file, mesh, fields)


def write_fields(file: Path, mesh: Mesh, fields: dict[str, Expr]) -> Path:
    """Write a .vtu file. Returns the file to open, which is another on a distributed mesh."""
    write_vtu(file, build_grid(mesh, fields))
    return file


def _write_xdmf(file: Path, mesh: Mesh, fields: dict[str, Expr]) -> None:
    degree = grid_degree(fields)
    if degree <= xdmf.MAX_DEGREE:
        xdmf.write_xdmf(file, build_grid(mesh, fields))
        return
    name = max(fields, key=lambda name: degree_of(fields[name]))
    count = math.ceil(degree / xdmf.MAX_DEGREE)
    warnings.warn(
        f"{name!r} has degree {degree}, but XDMF has no cells beyond degree 2. Each cell is split "
        f"into {count**mesh.dim} quadratic ones, which are exact only at their nodes. Write a .vtu "
        "file to keep the full order.",
        FormcWarning,
        stacklevel=3,
    )
    grid = build_grid(mesh, fields, degree=count * xdmf.MAX_DEGREE)
    xdmf.write_xdmf(file, grid.split(xdmf.MAX_DEGREE))


class TimeSeries:
    """Results over time, as a .pvd index of .vtu files that is complete after every step.

    >>> series = TimeSeries("heat.pvd")
    >>> series.write(u, time=t)

    The steps go to heat/heat_000000.vtu and so on. The first `write` replaces an older series.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = _checked_path(path, "TimeSeries", ".pvd").absolute()
        self._entries: list[str] = []
        self._time = -math.inf

    def write(self, /, *functions: Any, time: Any = None, **named: Any) -> None:
        """Add a step with the same arguments as `write`, at a later `time` than the last.

        `time` is a number or a Constant. The mesh and the fields may change from step to step.
        """
        now = self._checked_time(time)
        mesh, fields = collect(functions, named)
        file = f"{self._path.stem}/{self._path.stem}_{len(self._entries):06}.vtu"
        written = mesh.ranks.version(write_fields)(self._path.parent / file, mesh, fields)
        entries = [*self._entries, pvd_entry(now, f"{self._path.stem}/{written.name}")]
        mesh.ranks.version(write_pvd)(self._path, entries)
        self._entries, self._time = entries, now

    def _checked_time(self, time: Any) -> float:
        try:
            now = float(time)
        except (TypeError, ValueError, FormcError):
            now = math.nan
        if not math.isfinite(now):
            raise FormcError(
                "A step needs its time, a finite number or a Constant, as in "
                f"series.write(u, time=t). It got time={time!r}."
            )
        if now <= self._time:
            raise FormcError(
                f"The time {now!r} does not come after {self._time!r}, the last in "
                f"{self._path.name}. Give all the fields of one time in one call, and start a new "
                "TimeSeries for a new run."
            )
        return now


def _checked_path(path: Any, user: str, *suffixes: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise FormcError(
            f'{user} takes the path first, as in {user}("result{suffixes[0]}"), not {path!r}.'
        )
    file = Path(path)
    if file.suffix.lower() not in suffixes:
        hint = " For steps in time use TimeSeries." if file.suffix.lower() == ".pvd" else ""
        raise FormcError(
            f"{user} cannot make {str(file)!r}: end the name in {' or '.join(suffixes)}.{hint}"
        )
    return file
