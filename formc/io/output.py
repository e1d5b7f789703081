"""`write` and `TimeSeries`."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import SupportsFloat

from formc.assembly.presence import is_everywhere
from formc.errors import FormcError, warn
from formc.io import xdmf
from formc.io.grid import Grid, build_grid, collect, grid_degree
from formc.io.sampling import degree_of
from formc.io.vtu import Step, read_pvd, write_pvd, write_vtu
from formc.language.attributes import ReadOnly
from formc.language.expression import Expr
from formc.mesh import Mesh


def write(path: str | os.PathLike[str], /, *functions: Expr | Mesh, **named: Expr | Mesh) -> None:
    """Write Functions, expressions or a bare mesh, with its cell tags, to .vtu or .xdmf.

    >>> write("flow.vtu", u, p, vorticity=curl(u))

    An array is called by its keyword, or by the Function's name, or else f0, f1 and so on. The
    fields of a mixed Function w are w[0], w[1], ... Jumps between cells are kept, and so is any
    degree in .vtu. XDMF has no cells beyond degree 2, so there cells are split, with a warning.

    NaN and infinity are written, with a warning that says where they are.
    Missing folders are made. An old file is replaced only when the new one is complete.
    """
    file = checked_path(path, "write", ".vtu", ".xdmf")
    mesh, fields = collect(functions, named)
    if file.suffix.lower() == ".vtu":
        mesh.ranks.version(write_fields)(file, mesh, fields)
    else:
        mesh.ranks.require_whole("Writing .xdmf (unlike .vtu)")
        _write_xdmf(file, mesh, fields)


def write_fields(file: Path, mesh: Mesh, fields: dict[str, Expr]) -> Path:
    """Write a .vtu file. Returns the file to open, which is another on a distributed mesh."""
    write_vtu(file, checked_grid(file, mesh, fields))
    return file


def checked_grid(
    file: Path, mesh: Mesh, fields: Mapping[str, Expr], degree: int | None = None
) -> Grid:
    grid = build_grid(mesh, fields, degree=degree)
    partial = [name for name, field in fields.items() if not is_everywhere(field)]
    for fault in grid.faults(mesh.geometric_dimension, partial):
        warn(f"In {file}, {fault} Look for a division by zero there, or a step that blew up.")
    return grid


def _write_xdmf(file: Path, mesh: Mesh, fields: dict[str, Expr]) -> None:
    degree = grid_degree(mesh, fields)
    if degree <= xdmf.MAX_DEGREE:
        xdmf.write_xdmf(file, checked_grid(file, mesh, fields))
        return
    name = next((repr(name) for name in fields if degree_of(fields[name]) == degree), "The mesh")
    count = math.ceil(degree / xdmf.MAX_DEGREE)
    warn(
        f"{name} has degree {degree}, but XDMF has no cells beyond degree 2. Each cell is split "
        f"into {count**mesh.dim} quadratic ones, which are exact only at their nodes. Write a .vtu "
        "file to keep the full order."
    )
    grid = checked_grid(file, mesh, fields, count * xdmf.MAX_DEGREE)
    xdmf.write_xdmf(file, grid.split(xdmf.MAX_DEGREE))


class TimeSeries(ReadOnly):
    """Results over time, as a .pvd index of .vtu files that is complete after every step.

    >>> series = TimeSeries("heat.pvd")
    >>> series.write(u, time=t)

    The steps go to heat/heat_000000.vtu and so on. The first `write` replaces an older series, or
    with `append=True` continues it. Steps that a restarted run computes again then leave the index,
    from the time of that first `write` on, but their files stay.
    """

    def __init__(self, path: str | os.PathLike[str], append: bool = False) -> None:
        self._path = checked_path(path, "TimeSeries", ".pvd").absolute()
        self._steps = read_pvd(self._path) if append and self._path.exists() else []
        self._time = -math.inf
        numbers = (re.search(r"_(\d{6,})\.p?vtu$", step.file) for step in self._steps)
        self._number = max((int(match[1]) + 1 for match in numbers if match), default=0)

    def write(
        self, /, *functions: Expr | Mesh, time: SupportsFloat | None = None, **named: Expr | Mesh
    ) -> None:
        """Add a step with the same arguments as `write`, at a later `time` than the last.

        `time` is a number or a Constant. The mesh and the fields may change from step to step.
        """
        now, stem = checked_time(time), self._path.stem
        if now <= self._time:
            raise FormcError(
                f"The time {now!r} does not come after {self._time!r}, the last in "
                f"{self._path.name}. Give all the fields of one time in one call, and start a new "
                "TimeSeries for a new run."
            )
        mesh, fields = collect(functions, named)
        kept = self._steps if self._time > -math.inf else self._before(now, mesh)
        file = self._path.parent / f"{stem}/{stem}_{self._number:06}.vtu"
        written = mesh.ranks.version(write_fields)(file, mesh, fields)
        steps = [*kept, Step(now, f"{stem}/{written.name}")]
        mesh.ranks.version(write_pvd)(self._path, steps)
        self._steps, self._time, self._number = steps, now, self._number + 1

    def _before(self, now: float, mesh: Mesh) -> list[Step]:
        """The steps of the earlier run that stay. Two ways to one time may differ by rounding."""
        slack = 1e-12 * abs(now)
        later = [step.time for step in self._steps if step.time > now + slack]
        if later and mesh.ranks.is_first:
            warn(
                f"{self._path.name} goes on from t = {now:g}, so its {len(later)} later steps, "
                f"up to t = {max(later):g}, leave the index. Their files stay."
            )
        return [step for step in self._steps if step.time < now - slack]


def checked_time(time: SupportsFloat | None) -> float:
    try:
        now = math.nan if time is None else float(time)
    except (TypeError, ValueError, FormcError):
        now = math.nan
    if not math.isfinite(now):
        raise FormcError(
            "A step needs its time, a finite number or a Constant, as in "
            f"series.write(u, time=t). It got time={time!r}."
        )
    return now


def checked_path(path: object, user: str, *suffixes: str) -> Path:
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
