"""Store a matrix between vector fields by nodes, which takes fewer indices or fewer entries."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from formc.codegen.loops import is_native, row_shares, run
from formc.solvers.sparse.blocks import Array, Blocks, Product, allocated
from formc.solvers.sparse.parts import submatrix


class Packed(NamedTuple):
    """A matrix that acts as `blocks` on each of some interleaved vectors."""

    blocks: Blocks
    copies: int


def packed(A: csr_array, R: int, C: int) -> Packed:
    """The shortest storage of a matrix between nodes of R and of C unknowns."""
    row = A.shape[0] // 2
    columns = A.indices[A.indptr[row] : A.indptr[row + 1]]
    # A vector Laplacian is one matrix for every component. One row rules out most others.
    if R == C > 1 and not ((columns - row) % R).any():
        single = Blocks.of(submatrix(A, np.arange(0, A.shape[0], R), np.arange(0, A.shape[1], C)))
        # Rounding is all that may differ, in each row by itself, since a soft one counts too.
        x = 1 + np.random.default_rng(0).random(A.shape[1])
        difference = Product(single, R)(x, Product(Blocks.of(A))(x), -1.0)
        sizes = Product(single.with_data(np.abs(single.data)))(np.ones(single.width))
        if (np.abs(difference).reshape(-1, R) <= 1e-15 * sizes[:, None]).all():
            return Packed(single, R)
    return Packed(grouped(A, R, C), 1)


def by_fields(parts: list[list[tuple[Packed, slice]]]) -> Callable[..., np.ndarray]:
    """What `Product` does, for rows of matrices that each come with their columns."""
    rows = [
        [(Product(*part), dofs) for part, dofs in row if part.blocks.data.size] for row in parts
    ]
    if len(rows) == 1:
        return rows[0][0][0]

    def apply(x: np.ndarray, base: np.ndarray | None = None, factor: float = 1.0) -> np.ndarray:
        y = np.zeros(len(x)) if base is None else base.copy()
        for row, (_, own) in zip(rows, parts[0]):
            for product, dofs in row:
                product(x[dofs], y[own], factor, in_place=True)
        return y

    return apply


def grouped(A: csr_array, R: int, C: int) -> Blocks:
    """`A` in blocks of R x C."""
    if R * C == 1 or not is_native(A.nnz):
        return Blocks.of(A if R * C == 1 else A.tobsr((R, C)))
    nodes, width = A.shape[0] // R, A.shape[1] // C
    parts = row_shares(A.indptr[::R], A.nnz)
    seen = np.full((len(parts) - 1, width), -1, np.int32)
    indptr, source = np.zeros(nodes + 1, np.int32), (A.indptr, A.indices, seen, width)
    run(_count_blocks, parts, *source, indptr, R=R, C=C)
    result = allocated(indptr, (R, C), width)
    seen.fill(-1)
    run(_fill_blocks, parts, *source, A.data, *result.arrays, R=R, C=C)
    return result


def _count_blocks(
    start: int, stop: int, part: int, indptr: Array, indices: Array, seen: Array, width: int,
    lengths: Array, *, R: int, C: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        count = 0
        for k in range(indptr[i * R], indptr[i * R + R]):
            j = part * width + indices[k] // C
            count += seen[j] != i
            seen[j] = i
        lengths[i + 1] = count


def _fill_blocks(
    start: int, stop: int, part: int, indptr: Array, indices: Array, seen: Array, width: int,
    data: Array, new_indptr: Array, new_indices: Array, new: Array, *, R: int, C: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        begin = new_indptr[i]
        end = begin
        for z in range(begin * R * C, new_indptr[i + 1] * R * C):
            new[z] = 0.0
        for p in range(R):
            for k in range(indptr[i * R + p], indptr[i * R + p + 1]):
                j = indices[k] // C
                slot = seen[part * width + j]
                is_new = slot < begin
                slot = end if is_new else slot
                end += is_new
                seen[part * width + j] = slot
                new_indices[slot] = j
                new[(slot * R + p) * C + indices[k] - j * C] = data[k]
