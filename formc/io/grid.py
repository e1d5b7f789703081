"""Turn a mesh and fields on it into the arrays of one unstructured grid of Lagrange cells."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from formc.elements import Cell, Chart
from formc.errors import FormcError, MeshError
from formc.io.lattice import children, mirror, node_weights, positions
from formc.io.sampling import (
    centres_of,
    coordinates,
    corner_weights,
    degree_of,
    dof_points,
    fields_of,
    is_continuous,
    mesh_under,
    on_mesh,
    sample,
)
from formc.language.expression import Expr
from formc.language.functions import imag, real
from formc.language.spaces import common_domain
from formc.mesh import Mesh
from formc.mesh.geometry import show_point
from formc.mesh.topology import by_block

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Grid:
    """Positively oriented cells of each type, with the nodes of `lattice(cell, degree)`.

    Points have three coordinates. Data have one row for each point or cell: a number, the 3
    components of a vector, or the 9 of a tensor, row by row.
    """

    degree: int
    points: np.ndarray
    blocks: dict[Cell, np.ndarray]
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]

    def split(self, degree: int) -> "Grid":
        """The same points in smaller cells, of a degree that divides the present one."""
        count, blocks = self.degree // degree, {}
        for cell, nodes in self.blocks.items():
            local = children(cell, count, degree)
            blocks[cell] = nodes[:, local].reshape(-1, local.shape[1])
        data = {name: rows.repeat(len(local), axis=0) for name, rows in self.cell_data.items()}
        return Grid(degree, self.points, blocks, self.point_data, data)

    def by_block(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum([len(nodes) for nodes in self.blocks.values()])[:-1])

    def faults(self, dim: int, may_lack: Container[str] = ()) -> Iterator[str]:
        """A sentence for each array that is not finite, with places of so many coordinates."""
        for kind, data in ("points", self.point_data), ("cells", self.cell_data):
            for name, rows in data.items():
                if name not in may_lack and not np.isfinite(rows).all():
                    yield not_finite(name, rows, kind, self._places(kind)[:, :dim])

    def _places(self, kind: str) -> np.ndarray:
        if kind == "points":
            return self.points
        corners = (nodes[:, : cell.num_vertices] for cell, nodes in self.blocks.items())
        return np.concatenate([self.points[nodes].mean(1) for nodes in corners])


def not_finite(name: str, rows: np.ndarray, kind: str, places: np.ndarray) -> str:
    """Say where values are NaN or infinite, given a place for each row."""
    words = [word for word, test in (("NaN", np.isnan), ("infinite", np.isinf)) if test(rows).any()]
    x = places[~np.isfinite(rows.reshape(len(rows), -1)).all(1)]
    where = f"at {show_point(x[0])}"
    if np.ptp(x, axis=0).any():
        where = (
            f"such as {show_point(x[0])}, all from {show_point(x.min(0))} to {show_point(x.max(0))}"
        )
    return f"{name!r} is {' or '.join(words)} at {len(x):,} of {len(rows):,} {kind}, {where}."


def collect(things: Sequence[object], named: Mapping[str, object]) -> tuple[Mesh, dict[str, Expr]]:
    """The one mesh of what a user gave to `write`, and each field under its name in the file."""
    meshes = [thing for thing in things if isinstance(thing, Mesh)]
    given: list[tuple[Any, Any]]
    given = [(getattr(f, "name", None), f) for f in things if not isinstance(f, Mesh)]
    given += named.items()
    taken = {name for name, _ in given}
    spare = (name for i in count() if (name := f"f{i}") not in taken)
    fields: dict[str, Expr] = {}
    for name, thing in given:
        if not isinstance(thing, Expr):
            hint = " Unpack several with *." if isinstance(thing, list | tuple) else ""
            raise FormcError(
                "write takes Functions, expressions on a mesh, and a mesh without a keyword, but "
                f"not a {type(thing).__name__}.{hint}"
            )
        expr = on_mesh(thing, "write")
        meshes.append(mesh_under(expr))
        for label, field in _labelled(name or next(spare), expr):
            _add(fields, label, on_mesh(field, "write"))
    if not meshes:
        raise FormcError("There is nothing to write. Give Functions, expressions or a mesh.")
    for mesh in meshes:
        common_domain(meshes[0], mesh)
    return meshes[0], fields


def _labelled(name: str, expr: Expr) -> Iterator[tuple[str, Expr]]:
    """A mixed Function by field, and by component whatever is no vector or tensor in space."""
    if len(fields := fields_of(expr)) > 1:
        for i, field in enumerate(fields):
            yield from _labelled(getattr(field, "own_name", None) or f"{name}[{i}]", field)
    elif expr.is_complex:
        yield from _labelled(f"{name}_real", real(expr))
        yield from _labelled(f"{name}_imag", imag(expr))
    elif len(expr.shape) <= 2 and set(expr.shape) in (set(), {1}, {2}, {3}):
        yield name, expr
    else:
        for index in np.ndindex(expr.shape):
            yield f"{name}[{','.join(map(str, index))}]", expr[index]


def _add(table: dict[str, Any], name: str, value: object) -> None:
    if name in table:
        raise FormcError(
            f"Two arrays in one file are called {name!r}. Name them apart, as in "
            "write(path, before=u, after=w)."
        )
    if found := _NOT_XML.search(name):
        raise FormcError(f"The name {name!r} holds {found[0]!r}, which XML cannot; leave it out.")
    table[name] = value


def grid_degree(mesh: Mesh, fields: Mapping[str, Expr]) -> int:
    """The lowest degree of cells that hold the shape of the mesh and all the fields."""
    return max([mesh.geometry.degree, *map(degree_of, fields.values())])


def build_grid(
    mesh: Mesh,
    fields: Mapping[str, Expr],
    cells: np.ndarray | None = None,
    degree: int | None = None,
) -> Grid:
    """The fields and cell tags on some `cells` of a mesh, by default all and at `grid_degree`.

    Cellwise constants are cell data. If another field may jump, no two cells share a point.
    """
    cells = mesh.tagged_cells() if cells is None else np.asarray(cells, np.int32)
    cells = np.concatenate([cells[where] for _, where, _ in by_block(mesh.blocks, cells)])
    degree = degree or grid_degree(mesh, fields)
    varying = {name: field for name, field in fields.items() if degree_of(field)}
    shared = all(map(is_continuous, varying.values()))
    blocks, owners, weights = _nodes(mesh, cells, degree, shared)
    point_data = {name: _in_3d(sample(f, owners, weights)) for name, f in varying.items()}
    midpoints = corner_weights(mesh, cells, centres_of(mesh, cells))
    cell_data = {
        n: _in_3d(sample(f, cells, midpoints)) for n, f in fields.items() if n not in varying
    }
    names = dict(fields)
    for name, values in _tag_arrays(mesh):
        _add(names, name, None)
        cell_data[name] = values[cells]
    points = _in_3d(coordinates(mesh, owners, weights))
    return Grid(degree, points, blocks, point_data, cell_data)


def _nodes(
    mesh: Mesh, cells: np.ndarray, degree: int, shared: bool
) -> tuple[dict[Cell, np.ndarray], np.ndarray, np.ndarray]:
    """The points of each cell, and for each point one cell and its corner weights there."""
    connectivity, width = mesh.geometry.connectivity, max(b.cell.num_vertices for b in mesh.blocks)
    parts = [(mesh.blocks[b].cell, cells[at], rows) for b, at, rows in by_block(mesh.blocks, cells)]
    local = [node_weights(cell, degree) for cell, _, _ in parts]
    sizes = [len(own) * len(weights) for (_, own, _), weights in zip(parts, local)]
    numbers = places = np.arange(sum(sizes))
    if shared and len(places):
        # Go by points, not by vertices: the two sides of a periodic mesh stay apart.
        tables, count = connectivity.numbered(degree, connectivity.cut_open)
        charts = connectivity.charts(mesh.dim, degree)
        found = [t[rows][:, _in_vtk_order(c)] for t, c, (*_, rows) in zip(tables, charts, parts)]
        numbers = np.concatenate([table.ravel() for table in found])
        last = np.full(count, -1)
        last[numbers] = places
        numbers, places = (np.cumsum(last >= 0) - 1)[numbers], last[last >= 0]
    numbers = numbers.astype(np.int32 if len(numbers) < 2**31 else np.int64)
    blocks, owners, weights = {}, np.empty(len(places), np.int32), np.zeros((len(places), width))
    for (cell, own, _), table, start, size in zip(parts, local, np.cumsum([0, *sizes]), sizes):
        here = np.flatnonzero((places >= start) & (places < start + size))
        rows, node = np.divmod(places[here] - start, len(table))
        owners[here], weights[here, : cell.num_vertices] = own[rows], table[node]
        nodes = numbers[start : start + size].reshape(len(own), len(table))
        mirrored = _sides_up(mesh)[own, None] < 0
        blocks[cell] = np.where(mirrored, nodes[:, mirror(cell, degree)], nodes)
    # A rank may have cells of one type only, and meshio cannot write an empty block before others.
    return {c: nodes for c, nodes in blocks.items() if len(nodes)} or {cell: nodes}, owners, weights


def _sides_up(mesh: Mesh) -> np.ndarray:
    """Viewers shade a surface by the order of its corners, so make neighbours agree if they can."""
    try:
        return mesh.geometry.orientations
    except MeshError:
        return mesh.geometry.signs


def _in_vtk_order(chart: Chart) -> np.ndarray:
    """For each of VTK's nodes, the dof of a Lagrange element that lends it its number."""
    X = dof_points(chart.element).round(12)  # On a box these need not be equally spaced.
    dofs = positions(chart.cell, chart.degree, np.unique(X).searchsorted(X)).argsort()
    if chart.cell.is_simplex and not chart.hybrid:
        # The order of a file's points is promised: within an edge, face or cell they ascend by
        # their barycentric coordinates, whatever the order of the dofs there.
        weights = node_weights(chart.cell, chart.degree)
        entity = (weights > 0) @ 2 ** np.arange(chart.cell.num_vertices)
        dofs[np.lexsort((*weights.T[::-1], entity))] = dofs[np.lexsort((dofs, entity))]
    return dofs


def _in_3d(values: np.ndarray) -> np.ndarray:
    """Vectors and tensors filled up with zeros, since viewers know them only in 3D."""
    if values.ndim == 1:
        return values
    padded = np.pad(values, [(0, 0)] + [(0, 3 - n) for n in values.shape[1:]])
    return padded.reshape(len(values), 3 ** (values.ndim - 1))


def _tag_arrays(mesh: Mesh) -> Iterator[tuple[str, np.ndarray]]:
    """The number of each cell's smallest group, and a mask for each tag that this does not tell."""
    groups = {tag: mesh.tagged_cells(tag) for tag in mesh.cell_tags}
    numbered = [tag for tag in groups if isinstance(tag, int) and abs(tag) < 2**31]
    numbers = np.zeros(mesh.num_cells, np.int32)
    counts = {tag: mesh.ranks.total(len(groups[tag])) for tag in numbered}
    for number in sorted(numbered, key=lambda tag: (counts[tag], tag), reverse=True):
        numbers[groups[number]] = number
    if numbered:
        yield "cell_tags", numbers
    sizes = dict(zip(*np.unique(numbers[mesh.tagged_cells()], return_counts=True)))
    for tag, group in groups.items():
        if not (numbered and mesh.ranks.all(sizes.get(tag, 0) == len(group))):
            # Readers take an array of integers for tag numbers.
            mask = np.zeros(mesh.num_cells, np.float32)
            mask[group] = 1
            yield f"tag {tag!r}" if isinstance(tag, str) and tag.isdigit() else f"tag {tag}", mask
