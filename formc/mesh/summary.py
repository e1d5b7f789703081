"""Describe a mesh in words."""

import numpy as np

from formc.elements.quadrature import cell_rule
from formc.mesh.arrays import run_starts
from formc.mesh.geometry import combine, show_point, spanned
from formc.mesh.mapping import Geometry
from formc.mesh.quality import measure_quality
from formc.mesh.tags import BOUNDARY, Groups
from formc.mesh.topology import Topology
from formc.tables import Table


def total_measure(geometry: Geometry, cells: np.ndarray | None, facet: int | None = None) -> float:
    """The length, area or volume of cells, or of one local facet of each."""
    dim = geometry.connectivity.dim
    # Exact for a solid, and far beyond six digits for the square root on a curved surface.
    degree = 0 if geometry.is_affine else dim * geometry.degree + 6
    total = 0.0
    for basis, _, x in geometry.batches(cells):
        cell = basis.cell
        entity = cell.interior if facet is None else cell.facets[facet]
        points, weights = cell_rule(cell.part(cell.dim_of(entity)), degree)
        tangents = np.reshape(cell.tangents(entity), (-1, dim))
        slopes = tangents @ basis.slopes(points @ cell.vertices[list(entity)])
        x = x - x[0]
        total += sum(w * spanned(combine(table, x)).sum() for w, table in zip(weights, slopes))
    return total


def summarise(title: str, geometry: Geometry, cell_groups: Groups, facet_groups: Groups) -> str:
    """The text of `Mesh.summary`. `facet_groups` holds one side of each facet."""
    points, topology, dim = geometry.points, geometry.topology, geometry.connectivity.dim
    words = (None, "length", "area", "volume")

    def size(cells: np.ndarray | None) -> str:
        return f"{words[dim]} {total_measure(geometry, cells):.6g}"

    def facet_row(label: str, sides: np.ndarray) -> list[str]:
        inner = np.count_nonzero(topology.opposite_sides()[sides] >= 0)
        counts = [(len(sides) - inner, "boundary"), (inner, "interior")]
        row = [label, " + ".join(f"{count:,} {kind}" for count, kind in counts if count) or "none"]
        if dim > 1:
            cells, local = np.divmod(sides, topology.sides_per_cell)
            total = sum(total_measure(geometry, cells[local == f], f) for f in set(local.tolist()))
            row.append(f"{words[dim - 1]} {total:.6g}")
        return row

    cell_rows = [
        [label, f"{len(cell_groups[tag]):,}", size(cell_groups[tag])]
        for tag, label in cell_groups.labels().items()
    ]
    facet_rows = [
        facet_row(label, facet_groups[tag]) for tag, label in facet_groups.labels().items()
    ]
    facet_rows.append(facet_row(repr(BOUNDARY), topology.boundary_sides()))
    low, high = show_point(geometry.nodes.min(axis=0)), show_point(geometry.nodes.max(axis=0))
    lines = [title, f"{dim}D, from {low} to {high}, {size(None)}", *_gaps(points, topology)]
    lines += ["Cell tags", *_table(cell_rows or [["none"]]), "Facet tags", *_table(facet_rows)]
    lines += ["Quality", *_table([[row] for row in str(measure_quality(geometry)).split("\n")])]
    return "\n".join(lines)


def _gaps(points: np.ndarray, topology: Topology) -> list[str]:
    """Notes on parts that were meshed separately, which is valid but seldom meant."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    opposite = topology.opposite_sides().reshape(-1, topology.sides_per_cell)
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
    return Table(rows).lines("  ")
