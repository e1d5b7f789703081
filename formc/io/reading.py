"""`read_functions`: the point and cell data of a mesh file, as Functions."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from formc.assembly.dofmap import numbering
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.elements import Cell
from formc.errors import MeshError, warn
from formc.io.cellwise import gather, scatter
from formc.io.lattice import lattice
from formc.io.sampling import dof_points
from formc.language.spaces import Field
from formc.mesh import Mesh
from formc.mesh.arrays import distinct, number_sets
from formc.mesh.contents import Contents, build_mesh
from formc.mesh.formats.gmsh_data import with_views
from formc.mesh.formats.groups import BOOKKEEPING
from formc.mesh.formats.listing import Elements, Listing, by_kind
from formc.mesh.formats.text import read_bytes
from formc.mesh.other_formats import as_contents, not_understood
from formc.mesh.reading import contents_of, reading


def read_functions(path: str | os.PathLike[str] | object, step: int = -1) -> dict[str, Function]:
    """The point and cell data of a file, by name, as Functions on the file's mesh.

    >>> u = read_functions("result.vtu")["u"]
    >>> mesh = u.space.mesh()

    Point data are in the Lagrange space of the degree of the file's cells, or in the discontinuous
    one if they jump. Cell data are in DG0. Vectors and tensors lose the zeros that fill them up to
    3D. `step` chooses among steps in time, counted from 0; the default is the last.
    """
    if not isinstance(step, int | np.integer):
        raise MeshError(f"`step` counts the steps in the file, and cannot be {step!r}.")
    with reading(path) as source:
        found = contents_of(path, int(step))
        if isinstance(found, Listing):
            listing, contents = found, as_contents(found, source)
        else:
            with not_understood(".msh file"):
                data = read_bytes(Path(source))
                listing, contents = with_views(found, data, int(step)), found
        mesh = build_mesh(contents._replace(is_pinned=bool(listing.point_data)), source)
    matches = list(_matches(mesh, listing, contents))
    functions = {}
    for name, values in listing.point_data.items():
        if _is_data(name, values, listing):
            functions[name] = _from_points(mesh, matches, _trimmed(values, mesh), name)
    for name in dict.fromkeys(name for match in matches for name in match.part.data):
        having = [match for match in matches if name in match.part.data]
        rows = np.concatenate([match.part.data[name][match.rows] for match in having])
        if _is_data(name, rows, listing):
            rows, label = _trimmed(rows, mesh), f"{name} on cells" if name in functions else name
            values = np.full((mesh.num_cells, *rows.shape[1:]), np.nan)
            values[np.concatenate([match.cells for match in having])] = rows
            if np.isnan(values).sum() > np.isnan(rows).sum():
                listing.data_losses.append(
                    f"The array {name!r} lacks some cells, and is NaN there."
                )
            functions[label] = _function(mesh, "DG", 0, rows.shape[1:], label)
            functions[label].values = values.ravel()
    for loss in dict.fromkeys(listing.data_losses):
        warn(f"{source}: {loss}")
    if not functions:
        raise MeshError(f"{source} has no point or cell data. For its mesh use read_mesh.")
    return functions


def _is_data(name: str, values: np.ndarray, listing: Listing) -> bool:
    if not name or BOOKKEEPING.match(name):
        return False
    if values.dtype.kind not in "fiub":
        listing.data_losses.append(f"The array {name!r} holds no real numbers, and is left out.")
    return values.dtype.kind in "fiub"


def _trimmed(values: np.ndarray, mesh: Mesh) -> np.ndarray:
    shape = {(1,): (), (9,): (3, 3)}.get(values.shape[1:], values.shape[1:])
    values = values.astype(float).reshape(len(values), *shape)
    if set(shape) == {3}:
        inside = values[(slice(None), *[slice(mesh.geometric_dimension)] * len(shape))]
        if np.count_nonzero(inside) == np.count_nonzero(values):
            return inside
    return values


def _function(mesh: Mesh, family: str, degree: int, shape: tuple[int, ...], name: str) -> Function:
    element = FunctionSpace(mesh, family, degree).fields[0].element
    return Function(FunctionSpace.of(mesh, [Field(element, shape)]), name)


class _Match(NamedTuple):
    """Cells of one block that are rows of one part of the file, all turned in the same way."""

    block: int
    cells: np.ndarray
    part: Elements
    rows: np.ndarray
    # The column in the file of each of the ordered corners.
    corners: list[int]


def _matches(mesh: Mesh, listing: Listing, contents: Contents) -> Iterator[_Match]:
    parts = [
        (part, block.nodes[:, : part.shape.corners])
        for part, block in zip(listing.elements, contents.blocks)
        if part.shape.dim == mesh.dim and len(part.nodes)
    ]
    # The vertices of the mesh are the corners in use, in the order of the file.
    used = distinct(np.concatenate([corners.ravel() for _, corners in parts]))
    for b, (cell, start, _, ordered) in enumerate(mesh.blocks):
        own = [(part, used.searchsorted(c)) for part, c in parts if c.shape[1] == cell.num_vertices]
        numbers, count = number_sets(np.concatenate([ordered, *(corners for _, corners in own)]))
        row_of_number, first = np.empty(count, int), len(ordered)
        row_of_number[numbers[:first]] = np.arange(first)
        for part, corners in own:
            cells, first = (
                row_of_number[numbers[first : first + len(corners)]],
                first + len(corners),
            )
            columns = (ordered[cells][:, :, None] == corners[:, None]).argmax(2)
            for turn, rows in by_kind(*columns.T):
                yield _Match(b, start + cells[rows], part, rows, turn)


def _from_points(mesh: Mesh, matches: list[_Match], values: np.ndarray, name: str) -> Function:
    degree = max(1 if m.part.lattice is None else int(m.part.lattice.max()) for m in matches)
    rows = values.reshape(len(values), -1)
    # Both spaces have the same nodes in a cell, but perhaps in another order.
    for family in "P", "DG":
        function = _function(mesh, family, degree, values.shape[1:], name)
        element = function.space.fields[0].element
        table = numbering(mesh, element)
        local = [np.empty((*nodes.shape, rows.shape[1])) for nodes in table.nodes]
        for b, cells, part, chosen, corners in matches:
            cell, start, _, _ = mesh.blocks[b]
            X = dof_points(mesh.charts[b].fit(element))
            weights = _interpolation(cell, part, cell.corner_weights(X) @ lattice(cell, 1)[corners])
            nodes = part.nodes[chosen, : weights.shape[1]]
            if (
                np.allclose(weights.max(1), 1, rtol=0, atol=1e-9)
                and abs(weights).sum(1).max() < 1.001
            ):
                local[b][cells - start] = rows[nodes[:, weights.argmax(1)]]  # the file's own nodes
            else:
                local[b][cells - start] = weights @ rows[nodes]
        function.values = scatter(local, table)
        rounding = 1e-12 * abs(rows[np.isfinite(rows)]).max(initial=0)
        pairs = zip(local, gather(function.values, table))
        if all(np.allclose(a, b, rtol=0, atol=rounding, equal_nan=True) for a, b in pairs):
            break
    return function


def _interpolation(cell: Cell, part: Elements, X: np.ndarray) -> np.ndarray:
    """[point, node]: the file's shape functions at reference points.

    The monomials with the lattice's exponents span the Lagrange space. A box with nodes only on its
    edges has those with at most one exponent above 1.
    """
    nodes = lattice(cell, 1) if part.lattice is None else part.lattice
    degree = int(nodes.max())
    exponents = lattice(cell, degree)
    if len(nodes) < len(exponents):
        exponents = exponents[(exponents > 1).sum(1) <= 1]
    if len(nodes) != len(exponents):
        raise MeshError(f"Data on a {cell} of {len(nodes)} nodes cannot be read. Save whole cells.")

    def monomials(points: np.ndarray) -> np.ndarray:
        return ((2 * points[:, None] - 1) ** exponents).prod(2)

    return np.linalg.solve(monomials(nodes / degree).T, monomials(X).T).T
