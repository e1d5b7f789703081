"""Parts of a mesh, cut into simplices small enough to be drawn as linear."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formc.elements import Cell
from formc.errors import FormError
from formc.io.lattice import lattice, simplices
from formc.io.sampling import centres_of, coordinates, corner_weights, on_mesh, sample
from formc.language.expression import Expr, Operand, as_expr, describe
from formc.language.spaces import common_domain
from formc.mesh import Mesh
from formc.mesh.arrays import number_sets
from formc.mesh.reference import facet_functions
from formc.mesh.topology import by_block, side_points

MAX_PIECES = 300_000
"""Cells are cut no further than this in all, which is about a piece for each pixel."""
_CREASE = np.cos(np.radians(35))


@dataclass(frozen=True)
class Places:
    """Points, each with reference coordinates `X` in one cell, so that a field may jump."""

    mesh: Mesh
    cells: np.ndarray
    X: np.ndarray

    def values(self, expr: Expr) -> np.ndarray:
        """NaN where the expression is not finite, which leaves a gap in the picture."""
        values = sample(expr, self.cells, corner_weights(self.mesh, self.cells, self.X))
        values[np.isinf(values)] = np.nan
        return values

    @cached_property
    def _points(self) -> np.ndarray:
        return coordinates(self.mesh, self.cells, corner_weights(self.mesh, self.cells, self.X))

    def points(self, warp: Operand | None = None) -> np.ndarray:
        x = self._points
        if warp is None:
            return x
        shift = as_expr(warp)
        if shift.shape != x.shape[1:]:
            raise FormError(
                f"warp must be a displacement with {x.shape[1]} components, not "
                f"{describe(shift)}. To lift a 2D scalar into a graph use height=True."
            )
        if shift.is_complex:
            raise FormError(f"warp must be real, but {shift} is complex. Take real(...).")
        common_domain(self.mesh, on_mesh(shift, "warp").domain)
        return x + self.values(shift)


@dataclass(frozen=True)
class Pieces(Places):
    """`simplices` join the points, and `parents` says which cell or side each was cut from.

    `rims[s, i]` says whether the edge from corner i to the next lies on an edge of the mesh.
    """

    simplices: np.ndarray
    parents: np.ndarray
    rims: np.ndarray

    def segments(self, warp: Operand | None = None) -> np.ndarray:
        """[simplex, corner, axis]"""
        return self.points(warp)[self.simplices]


def joined(parts: Sequence[Pieces]) -> Pieces:
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(len(part.cells) for part in parts)])
    rows = [(p.cells, p.X, p.simplices + s, p.parents, p.rims) for p, s in zip(parts, starts)]
    return Pieces(parts[0].mesh, *map(np.concatenate, zip(*rows)))


def centres(mesh: Mesh, cells: np.ndarray) -> Places:
    return Places(mesh, cells, centres_of(mesh, cells))


def points_of(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The nodes of some cells, which about span them."""
    geometry = mesh.geometry
    if len(cells) == mesh.num_cells:
        return geometry.nodes
    nodes = [geometry.cell_nodes(b)[rows].ravel() for b, _, rows in by_block(mesh.blocks, cells)]
    return geometry.nodes[np.flatnonzero(np.bincount(np.concatenate(nodes)))]


def skin(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """The sides of the cells that face none of the others."""
    inside = np.zeros(mesh.num_cells + 1, bool)  # the last stands for the outside
    inside[cells] = True
    opposite, width = mesh.topology.opposite_sides(), mesh.topology.sides_per_cell
    sides = np.flatnonzero(inside[:-1].repeat(width))
    sides = sides[opposite[sides] != sides]
    exposed = ~inside[opposite[sides] // width]
    if mesh.topology.count(0) < mesh.num_vertices:  # periodic neighbours are drawn far apart
        here, there = (side_points(mesh.blocks, s[~exposed]) for s in (sides, opposite[sides]))
        exposed[~exposed] = here.min(1) != there.min(1)
    return sides[exposed]


def cut_cells(mesh: Mesh, cells: np.ndarray, degree: int, across: float) -> Pieces:
    """Pieces that resolve a degree and the shape of the cells, with some `across` the picture."""
    return _cut(mesh, cells, mesh.dim, np.zeros(len(cells), int), degree, across)


def cut_sides(mesh: Mesh, sides: np.ndarray, degree: int, across: float) -> Pieces:
    """Likewise for sides. Triangles run anticlockwise as seen from outside their cells."""
    cells, facets = np.divmod(sides, mesh.topology.sides_per_cell)
    pieces = _cut(mesh, cells, mesh.dim - 1, facets, degree, across)
    if mesh.dim == 3:
        cell = mesh.blocks[0].cell
        turns = np.linalg.det([[*cell.tangents(f), cell.outward(f)] for f in cell.facets])
        inward = (turns[facets] * mesh.geometry.signs[cells] < 0)[pieces.parents]
        pieces.simplices[inward] = pieces.simplices[inward][:, [0, 2, 1]]
        pieces.rims[inward] = pieces.rims[inward, ::-1]
    return pieces


def _cut(
    mesh: Mesh, cells: np.ndarray, dim: int, numbers: np.ndarray, degree: int, across: float
) -> Pieces:
    """Cut one entity of each cell, which has that dimension and that local number."""
    counts = np.ones(len(cells), int)
    if dim and 0 < len(cells) < MAX_PIECES:
        counts = _counts(mesh, cells, dim, max(degree, mesh.geometry.degree), across)
    rows = np.zeros((0, dim + 1), int)
    parts = [
        Pieces(mesh, np.zeros(0, np.int32), np.zeros((0, mesh.dim)), rows, rows[:, 0], rows > 0)
    ]
    for cell, count, parents in _kinds(mesh, cells, counts):
        part, corners = cell.part(dim), cell.vertices[np.array(cell.entities(dim))]
        nodes, small = lattice(part, count) / count, simplices(part, count)
        X = (part.corner_weights(nodes) @ corners)[numbers[parents]].reshape(-1, mesh.dim)
        firsts = len(nodes) * np.arange(len(parents))
        parts.append(
            Pieces(
                mesh,
                cells[parents].repeat(len(nodes)).astype(np.int32),
                X,
                (firsts[:, None, None] + small).reshape(-1, dim + 1),
                parents.repeat(len(small)),
                np.tile(on_one_facet(part, nodes, small), (len(parents), 1)),
            )
        )
    return joined(parts[1:] or parts)


def _kinds(
    mesh: Mesh, cells: np.ndarray, counts: np.ndarray
) -> Iterator[tuple[Cell, int, np.ndarray]]:
    for b, where, _ in by_block(mesh.blocks, cells):
        for count in np.unique(counts[where]).tolist():
            yield mesh.blocks[b].cell, count, np.arange(len(cells))[where][counts[where] == count]


def on_one_facet(cell: Cell, X: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """[triangle, i]: whether the edge from corner i to the next lies on the cell's boundary."""
    if triangles.shape[1] != 3:
        return np.zeros(triangles.shape, bool)
    offsets, slopes = facet_functions(cell)
    touches = (abs(offsets + X @ slopes.T) < 1e-12)[triangles]
    return (touches & np.roll(touches, -1, axis=1)).any(2)


def _counts(mesh: Mesh, cells: np.ndarray, dim: int, degree: int, across: float) -> np.ndarray:
    """Into how many parts to cut the edges of each cell: a power of two, so few kinds."""
    sizes = np.empty(len(cells))
    for _, where, x in mesh.geometry.batches(cells):
        sizes[where] = np.ptp(x, axis=0).max(0)
    sizes /= np.ptp(points_of(mesh, cells), axis=0).max()
    # Curved edges need some pieces whatever is drawn on them.
    across = across if mesh.geometry.degree == 1 else max(across, 120 // dim)
    wanted = np.maximum(across * sizes, 2 * degree if degree > 1 else 1)
    counts = 2 ** np.ceil(np.log2(wanted)).astype(int).clip(0, 12 // dim)
    each = len(simplices(mesh.blocks[-1].cell.part(dim), 1))
    while each * (counts**dim).sum() > MAX_PIECES and counts.max() > 1:
        counts = (counts + 1) // 2
    return counts


def outward_normals(mesh: Mesh, sides: np.ndarray) -> np.ndarray:
    outward = mesh.geometry.side_frames(sides)[1]
    return outward / np.linalg.norm(outward, axis=1, keepdims=True)


def outline(mesh: Mesh, cells: np.ndarray, across: float = 0) -> Pieces:
    """The boundary of some cells of two dimensions, or its creases in three."""
    sides = skin(mesh, cells)
    if mesh.dim == 2:
        return cut_sides(mesh, sides, 1, across)
    cell, (owners, facets) = mesh.blocks[0].cell, np.divmod(sides, mesh.topology.sides_per_cell)
    edges = np.array(cell.entities(1))
    of_facet = np.array([np.flatnonzero(np.isin(edges, f).all(1)) for f in cell.facets])
    local, width = of_facet[facets].ravel(), of_facet.shape[1]
    owners, normals = owners.repeat(width), outward_normals(mesh, sides).repeat(width, axis=0)
    if mesh.geometry.degree > 1:  # a smooth surface has one normal on both sides of an edge
        J = mesh.geometry.jacobians(owners, cell.vertices[edges[local]].mean(1))
        reference = np.array([cell.outward(f) for f in cell.facets])[facets.repeat(width)]
        normals = np.linalg.solve(J.mT, reference[..., None])[..., 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    numbers, _ = number_sets(mesh.blocks[0].ordered_cells[owners[:, None], edges[local]])
    first, second = numbers.argsort().reshape(-1, 2).T  # each edge comes twice
    sharp = first[(normals[first] * normals[second]).sum(1) < _CREASE]
    return _cut(mesh, owners[sharp], 1, local[sharp], 1, across)
