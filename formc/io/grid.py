"""Turn a mesh and fields on it into the arrays of one unstructured grid of Lagrange cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from formc.errors import FormcError
from formc.io.lattice import lattice, pieces, positions
from formc.io.sampling import coordinates, degree_of, fields_of, is_continuous, on_mesh, sample
from formc.language.expression import Expr
from formc.language.spaces import common_domain
from formc.mesh import Mesh
from formc.mesh.arrays import frozen
from formc.mesh.geometry import corners, determinant, subsimplices
from formc.mesh.topology import Topology

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Grid:
    """Positively oriented simplices with the nodes of `lattice(dim, degree)`.

    Points have three coordinates. Data have one row for each point or cell: a number, the 3
    components of a vector, or the 9 of a tensor, row by row.
    """

    dim: int
    degree: int
    points: np.ndarray
    cells: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]

    def split(self, degree: int) -> "Grid":
        """The same points in smaller cells, of a degree that divides the present one."""
        local = pieces(self.dim, self.degree // degree, degree)
        cells = self.cells[:, local].reshape(-1, local.shape[1])
        data = {name: rows.repeat(len(local), axis=0) for name, rows in self.cell_data.items()}
        return Grid(self.dim, degree, self.points, cells, self.point_data, data)


def collect(things: Sequence[Any], named: Mapping[str, Any]) -> tuple[Mesh, dict[str, Expr]]:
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
        meshes.append(expr.domain)
        for label, field in _labelled(name or next(spare), expr):
            _add(fields, label, field)
    if not meshes:
        raise FormcError("There is nothing to write. Give Functions, expressions or a mesh.")
    for mesh in meshes:
        common_domain(meshes[0], mesh)
    return meshes[0], fields


def _labelled(name: str, expr: Expr) -> Iterator[tuple[str, Expr]]:
    """A mixed Function by field, and by component whatever is no vector or tensor in space."""
    if len(fields := fields_of(expr)) > 1:
        for i, field in enumerate(fields):
            yield from _labelled(f"{name}[{i}]", field)
    elif len(expr.shape) <= 2 and set(expr.shape) in (set(), {1}, {2}, {3}):
        yield name, expr
    else:
        for index in np.ndindex(expr.shape):
            yield f"{name}[{','.join(map(str, index))}]", expr[index]


def _add(table: dict[str, Any], name: str, value: Any) -> None:
    if name in table:
        raise FormcError(
            f"Two arrays in one file are called {name!r}. Name them apart, as in "
            "write(path, before=u, after=w)."
        )
    if found := _NOT_XML.search(name):
        raise FormcError(f"The name {name!r} holds {found[0]!r}, which XML cannot; leave it out.")
    table[name] = value


def grid_degree(fields: Mapping[str, Expr]) -> int:
    """The lowest degree of cells that hold all the fields."""
    return max([1, *map(degree_of, fields.values())])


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
    degree = degree or grid_degree(fields)
    varying = {name: field for name, field in fields.items() if degree_of(field)}
    shared = all(map(is_continuous, varying.values()))
    nodes, owners, barycentric = _nodes(mesh, cells, degree, shared)
    point_data = {name: _in_3d(sample(f, owners, barycentric)) for name, f in varying.items()}
    midpoints = np.broadcast_to(1 / (mesh.dim + 1), (len(cells), mesh.dim + 1))
    cell_data = {
        n: _in_3d(sample(f, cells, midpoints)) for n, f in fields.items() if n not in varying
    }
    names = dict(fields)
    for name, values in _tag_arrays(mesh):
        _add(names, name, None)
        cell_data[name] = values[cells]
    points = _in_3d(coordinates(mesh, owners, barycentric))
    return Grid(mesh.dim, degree, points, nodes, point_data, cell_data)


def _nodes(
    mesh: Mesh, cells: np.ndarray, degree: int, shared: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of each cell, and for each point one cell and its barycentric place there."""
    local = lattice(mesh.dim, degree)
    # Go by points, not by vertices: the two sides of a periodic mesh stay apart.
    ordered = mesh.ordered_cells[cells]
    ascending = np.sort(ordered, axis=1)
    size = len(cells) * len(local)
    if shared and size:
        nodes = _shared_nodes(ascending, local)
        places = np.empty(nodes.max() + 1, int)
        places[nodes.ravel()] = np.arange(size)
    else:
        places = np.arange(size)
        nodes = places.reshape(-1, len(local))
    owners, node = np.divmod(places, len(local))
    barycentric = (local / degree).take(node, axis=0)
    if not np.array_equal(ordered, ascending):
        ranks = ordered.argsort(1).argsort(1)
        barycentric = np.take_along_axis(barycentric, ranks[owners], axis=1)
    x = corners(mesh.points, ascending)
    mirrored = determinant(x[1:] - x[0]) < 0
    mirror = positions(local[:, [1, 0, *range(2, mesh.dim + 1)]])
    nodes = nodes.astype(np.int32 if size < 2**31 else np.int64)
    return np.where(mirrored[:, None], nodes[:, mirror], nodes), cells[owners], barycentric


def _shared_nodes(ascending: np.ndarray, local: np.ndarray) -> np.ndarray:
    """One number for each place: the points in use, in order, then those on edges, and so on."""
    used = np.bincount(ascending.ravel()) > 0
    topology = Topology(frozen((used.cumsum() - 1)[ascending]), int(used.sum()))
    dim = ascending.shape[1] - 1
    nodes, start = np.empty((len(ascending), len(local)), int), 0
    for d in range(min(dim + 1, local.max())):
        on_entities = np.flatnonzero(np.count_nonzero(local, axis=1) == d + 1)
        weights = [tuple(m[m > 0]) for m in local[on_entities]]
        rank = {m: i for i, m in enumerate(sorted(set(weights)))}
        for j, m in zip(on_entities, weights):
            entity = subsimplices(dim, d).index(tuple(np.flatnonzero(local[j])))
            numbers = topology.cell_entities(d)[:, entity].astype(int)
            nodes[:, j] = start + numbers * len(rank) + rank[m]
        start += topology.count(d) * len(rank)
    return nodes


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
