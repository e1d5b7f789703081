"""Measure the sizes and shapes of the cells."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from formc.elements import Cell
from formc.mesh.box_faults import corner_edges
from formc.mesh.geometry import barycentric_gradients, combine, dual_basis, edge_lengths, spanned
from formc.mesh.mapping import Geometry
from formc.mesh.reference import lattice


@dataclass(frozen=True)
class Quality:
    """Sizes and shapes of the cells of a mesh.

    The diameter of a cell is the greatest distance between its corners. The radius ratio of a
    simplex is dim times the inradius over the circumradius: 1 if it is regular, and near 0 if it is
    nearly flat. For a box it is dim det(J)^(2/dim) / |J|² at the worst corner, which is 1 for a
    square or cube. `worst_cell` has the lowest. Angles are in degrees, dihedral in 3D, and None for
    intervals. All these describe the corners. `min_jacobian_ratio` describes the map: it is the
    least det J over the greatest in one cell, sampled on a lattice, and 1 if all cells are affine.
    """

    min_diameter: float
    max_diameter: float
    min_angle: float | None
    max_angle: float | None
    min_radius_ratio: float
    mean_radius_ratio: float
    worst_cell: int
    min_jacobian_ratio: float = 1.0

    def __str__(self) -> str:
        lines = [f"diameter      {self.min_diameter:.3g} to {self.max_diameter:.3g}"]
        if self.min_angle is not None:
            lines += [
                f"angles        {self.min_angle:.1f} to {self.max_angle:.1f} degrees",
                f"radius ratio  {self.mean_radius_ratio:.3g} on average, "
                f"{self.min_radius_ratio:.3g} at worst (cell {self.worst_cell})",
            ]
        if self.min_jacobian_ratio < 1:
            lines.append(f"det J ratio   {self.min_jacobian_ratio:.3g} at worst")
        return "\n".join(lines)


def measure_quality(geometry: Geometry) -> Quality:
    diameters, ratios = np.empty((2, geometry.connectivity.num_cells))
    cosines = []
    for basis, cells, nodes in geometry.batches():
        cell, x = basis.cell, nodes[: basis.cell.num_vertices]
        diameters[cells] = edge_lengths(x).max(axis=0)
        # The corners of a valid curved cell may lie in one plane.
        with np.errstate(all="ignore"):
            ratio, inward = _simplex_shapes(x) if cell.is_simplex else _box_shapes(cell, x)
            normals = inward / np.linalg.norm(inward, axis=1, keepdims=True)
        ratios[cells] = np.nan_to_num(ratio)
        cosine = np.nan_to_num([-(a * b).sum(axis=0) for a, b in combinations(normals, 2)], nan=1)
        cosines += [np.min(cosine), np.max(cosine)]
    angles = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    has_angles = geometry.connectivity.dim > 1
    return Quality(
        min_diameter=float(diameters.min()),
        max_diameter=float(diameters.max()),
        min_angle=float(angles.min()) if has_angles else None,
        max_angle=float(angles.max()) if has_angles else None,
        min_radius_ratio=float(ratios.min()),
        mean_radius_ratio=float(ratios.mean()),
        worst_cell=int(ratios.argmin()),
        min_jacobian_ratio=_least_jacobian_ratio(geometry),
    )


def _simplex_shapes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The radius ratios, and the inward normals of the facets."""
    gradients = barycentric_gradients(x)
    # This leads from corner 0 to the circumcentre.
    radius = (((x[1:] - x[0]) ** 2).sum(axis=1, keepdims=True) / 2 * gradients[1:]).sum(axis=0)
    slopes = np.linalg.norm(gradients, axis=1).sum(axis=0)
    return (len(x) - 1) / (slopes * np.linalg.norm(radius, axis=0)), gradients


def _box_shapes(cell: Cell, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape of the worst corner, and the inward normals of the facets at all corners."""
    edges = corner_edges(cell, x) * (1 - 2 * cell.vertices.T)[:, None, :, None]
    edges = edges.reshape(*edges.shape[:2], -1)
    shapes = cell.dim * spanned(edges) ** (2 / cell.dim) / (edges**2).sum(axis=(0, 1))
    return shapes.reshape(len(x), -1).min(axis=0), dual_basis(edges)


def _least_jacobian_ratio(geometry: Geometry) -> float:
    least = 1.0
    for basis, _, x in geometry.batches(np.flatnonzero(~geometry.affine)):
        X, x = lattice(basis.cell, 2 * basis.degree) / (2 * basis.degree), x - x[0]
        sizes = np.array([spanned(combine(slopes, x)) for slopes in basis.slopes(X)])
        least = min(least, float((sizes.min(axis=0) / sizes.max(axis=0)).min()))
    return least
