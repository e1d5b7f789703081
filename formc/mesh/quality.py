"""Measure the shapes of the cells, and describe a mesh in words."""

from dataclasses import dataclass

import numpy as np

from formc.mesh.arrays import chunks, run_starts
from formc.mesh.geometry import (
    barycentric_gradients,
    corners,
    edge_lengths,
    measures,
    show_point,
    subsimplices,
)
from formc.mesh.tags import BOUNDARY, Groups
from formc.mesh.topology import Topology, side_points


@dataclass(frozen=True)
class Quality:
    """Sizes and shapes of the cells of a mesh.

    The diameter of a cell is its longest edge. Its radius ratio is dim times the inradius over the
    circumradius: 1 if it is regular, and near 0 if it is nearly flat. `worst_cell` has the lowest.
    Angles are in degrees, dihedral for tetrahedra, and None for intervals.
    """

    min_diameter: float
    max_diameter: float
    min_angle: float | None
    max_angle: float | None
    min_radius_ratio: float
    mean_radius_ratio: float
    worst_cell: int

    def __str__(self) -> str:
        lines = [f"diameter      {self.min_diameter:.3g} to {self.max_diameter:.3g}"]
        if self.min_angle is not None:
            lines += [
                f"angles        {self.min_angle:.1f} to {self.max_angle:.1f} degrees",
                f"radius ratio  {self.mean_radius_ratio:.3g} on average, "
                f"{self.min_radius_ratio:.3g} at worst (cell {self.worst_cell})",
            ]
        return "\n".join(lines)


def measure_quality(points: np.ndarray, cells: np.ndarray) -> Quality:
    dim = points.shape[1]
    diameters, ratios = np.empty((2, len(cells)))
    cosines = []
    for part in chunks(len(cells)):
        x = corners(points, cells[part])
        lengths, gradients = edge_lengths(x), barycentric_gradients(x)
        slopes = np.linalg.norm(gradients, axis=1)
        # The first dim edges start at corner 0, from where this leads to the circumcentre.
        radius = (lengths[:dim, None] ** 2 / 2 * gradients[1:]).sum(axis=0)
        ratios[part] = dim / (slopes.sum(axis=0) * np.linalg.norm(radius, axis=0))
        diameters[part] = lengths.max(axis=0)
        normals = gradients / slopes[:, None]
        cosine = [-(normals[i] * normals[j]).sum(axis=0) for i, j in subsimplices(dim, 1)]
        cosines += [np.min(cosine), np.max(cosine)]
    angles = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    return Quality(
        min_diameter=float(diameters.min()),
        max_diameter=float(diameters.max()),
        min_angle=float(angles.min()) if dim > 1 else None,
        max_angle=float(angles.max()) if dim > 1 else None,
        min_radius_ratio=float(ratios.min()),
        mean_radius_ratio=float(ratios.mean()),
        worst_cell=int(ratios.argmin()),
    )


def summarise(
    title: str,
    points: np.ndarray,
    ordered: np.ndarray,
    topology: Topology,
    cell_groups: Groups,
    facet_groups: Groups,
) -> str:
    """The text of `Mesh.summary`. `facet_groups` holds one side of each facet."""
    dim = points.shape[1]
    words = (None, "length", "area", "volume")

    def size(simplices: np.ndarray) -> list[str]:
        word = words[simplices.shape[1] - 1]
        parts = (measures(corners(points, simplices[part])) for part in chunks(len(simplices)))
        return [f"{word} {sum(part.sum() for part in parts):.6g}"] if word else []

    def facet_row(label: str, sides: np.ndarray) -> list[str]:
        inner = np.count_nonzero(topology.opposite_sides()[sides] >= 0)
        counts = [(len(sides) - inner, "boundary"), (inner, "interior")]
        text = " + ".join(f"{count:,} {kind}" for count, kind in counts if count)
        return [label, text or "none", *size(side_points(ordered, sides))]

    cell_rows = [
        [label, f"{len(cell_groups[tag]):,}", *size(ordered[cell_groups[tag]])]
        for tag, label in cell_groups.labels().items()
    ]
    facet_rows = [
        facet_row(label, facet_groups[tag]) for tag, label in facet_groups.labels().items()
    ]
    facet_rows.append(facet_row(repr(BOUNDARY), topology.boundary_sides()))
    low, high = show_point(points.min(axis=0)), show_point(points.max(axis=0))
    lines = [title, f"{dim}D, from {low} to {high}, {size(ordered)[0]}", *_gaps(points, topology)]
    lines += ["Cell tags", *_table(cell_rows or [["none"]]), "Facet tags", *_table(facet_rows)]
    lines += [
        "Quality",
        *_table([[row] for row in str(measure_quality(points, ordered)).split("\n")]),
    ]
    return "\n".join(lines)


def _gaps(points: np.ndarray, topology: Topology) -> list[str]:
    """Notes on parts that were meshed separately, which is valid but seldom meant."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    opposite = topology.opposite_sides().reshape(-1, points.shape[1] + 1)
    cells, local = np.nonzero(opposite >= 0)
    links = np.ones(len(cells), bool), (cells, opposite[cells, local] // opposite.shape[1])
    pieces = connected_components(csr_array(links, shape=(len(opposite),) * 2), directed=False)[0]
    in_order = points[np.lexsort(points.T)]
    twins = np.count_nonzero(~np.any([run_starts(axis) for axis in in_order.T], axis=0))
    notes = [f"The cells form {pieces:,} pieces that share no facet."] if pieces > 1 else []
    if twins:
        notes.append(f"{twins:,} of the points coincide with another: the mesh is cut open there.")
    return notes


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
