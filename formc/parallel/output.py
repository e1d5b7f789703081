"""Parallel VTU: one piece for each rank's own cells, and an index of the pieces."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from formc.files import atomic_write
from formc.io import vtu
from formc.io.grid import Grid
from formc.io.output import checked_grid
from formc.language.expression import Expr
from formc.mesh import Mesh
from formc.parallel.assembly import refresh, sources_of
from formc.parallel.world import comm, together


def write_fields(path: Path, mesh: Mesh, fields: Mapping[str, Expr]) -> Path:
    """For u.vtu, write u.pvtu and its pieces u/u_0.vtu, u/u_1.vtu and so on."""
    index, place = path.with_suffix(".pvtu"), f"the writing of {path}"
    pieces = [f"{path.stem}/{path.stem}_{rank}.vtu" for rank in range(comm.size)]
    refresh(sources_of(fields.values()), mesh, place)
    # No old file is replaced until all the new ones are complete.
    with together(place), ExitStack() as renaming, together(place):
        grid = checked_grid(index, mesh, fields)
        if comm.rank == 0:
            text = "\n".join(_index(grid, pieces))
            renaming.enter_context(atomic_write(index)).write_text(text, "ascii")
        piece = renaming.enter_context(atomic_write(path.parent / pieces[comm.rank]))
        vtu.write_vtu(piece, grid)
    return index


def write_pvd(path: Path, steps: Iterable[vtu.Step]) -> None:
    with together(f"the writing of {path.name}"):
        if comm.rank == 0:
            vtu.write_pvd(path, steps)


def _index(grid: Grid, pieces: list[str]) -> Iterator[str]:
    yield '<?xml version="1.0"?>\n<VTKFile type="PUnstructuredGrid" version="0.1">'
    yield '  <PUnstructuredGrid GhostLevel="0">'
    sections = {
        "PPoints": {"Points": grid.points},
        "PPointData": grid.point_data,
        "PCellData": grid.cell_data,
    }
    for section, arrays in sections.items():
        yield f"    <{section}>"
        yield from (_declaration(name, values) for name, values in arrays.items())
        yield f"    </{section}>"
    yield from (f'    <Piece Source="{vtu.xml_text(piece)}"/>' for piece in pieces)
    yield "  </PUnstructuredGrid>\n</VTKFile>\n"


def _declaration(name: str, values: np.ndarray) -> str:
    return (
        f'      <PDataArray type="{values.dtype.name.capitalize()}" Name="{vtu.xml_text(name)}" '
        f'NumberOfComponents="{values[0].size}"/>'
    )
