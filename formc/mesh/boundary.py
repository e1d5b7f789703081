"""Find the boundary of a large solid of simplices without sorting all of its sides.

Each side adds a hash of its facet to the sum at its lowest point, with the sign of the hand on
which its cell lies. The two sides of a facet cancel. Only where a sum is not zero can there be a
boundary, a fold, a duplicated cell or a facet of three cells.
"""

import numpy as np

from formc.codegen.loops import is_native, parts_of, run, shares_of
from formc.mesh.arrays import number_tuples
from formc.mesh.mapping import Geometry
from formc.mesh.topology import side_points

Array = np.ndarray


def boundary_if_plain(geometry: Geometry) -> np.ndarray | None:
    """The boundary sides. None for another kind of mesh, or if in doubt."""
    cell, _, count, ordered = geometry.blocks[0]
    is_solid = len(geometry.blocks) == 1 and cell.is_simplex and not geometry.is_embedded
    if not (is_solid and is_native(count)):
        return None
    dim, size, shares = cell.dim, len(geometry.points), shares_of(count, ordered.size)
    sums, signs = np.zeros((len(shares) - 1, size), np.int64), geometry.signs
    run(_add_hashes, shares, ordered, signs, _scrambled(size), sums, size, D=dim)
    is_open, is_suspect = (sums.sum(axis=0) != 0).view(np.uint8), np.empty(ordered.size, np.uint8)
    run(_find_suspects, parts_of(count, ordered.size), ordered, is_open, is_suspect, D=dim)
    sides = np.flatnonzero(is_suspect.view(bool))
    numbers, _ = number_tuples(side_points(geometry.blocks, sides), [range(dim)])
    cells, local = np.divmod(sides, dim + 1)
    keys = 2 * numbers.ravel() + ((signs[cells] > 0) ^ (local & 1))
    counts = np.bincount(keys, minlength=2 * len(sides))
    return sides[counts[keys ^ 1] == 0] if counts.max(initial=0) == 1 else None


def _scrambled(count: int) -> np.ndarray:
    """Odd numbers that look random."""
    codes = np.arange(1, count + 1, dtype=np.uint64)
    for _ in range(2):
        codes *= np.uint64(0x9E3779B97F4A7C15)
        codes ^= codes >> np.uint64(29)
    return codes.view(np.int64) | 1


def _add_hashes(
    start: int, stop: int, share: int, cells: Array, signs: Array, codes: Array, sums: Array,
    size: int, *, D: int,
) -> None:  # fmt: skip
    """Facet f lacks the corner D - f. Its hash is the product of its other points' codes."""
    for i in range(start, stop):
        sign = signs[i]
        for f in range(D + 1):
            product = sign
            for corner in range(D + 1):
                if corner != D - f and corner > (f == D):
                    product *= codes[cells[i * (D + 1) + corner]]
            sums[share * size + cells[i * (D + 1) + (f == D)]] += product
            sign = -sign


def _find_suspects(
    start: int, stop: int, cells: Array, is_open: Array, is_suspect: Array, *, D: int
) -> None:
    for i in range(start, stop):
        for f in range(D + 1):
            is_suspect[i * (D + 1) + f] = is_open[cells[i * (D + 1) + (f == D)]]
