"""Gauss-Seidel sweeps by blocks, in parts that threads can sweep at once.

Within its part a row sees the new values, and across parts the old ones. A sweep solves
`(D + L) x' = b - N x`, where L holds the entries of the row's part that the sweep has passed and
N = A - D - L. Then `b - A x' = N (x - x')`, so the residual after a sweep costs half a product, and
a sweep from zero costs the other half.
"""

import numpy as np
from scipy import sparse

from formc.codegen.loops import is_native, row_parts, run
from formc.codegen.routines import hot
from formc.solvers.sparse.matrices import Array, Blocks, Product, allocated


class Sweeps:
    """Forward and backward sweeps for `A`, on `copies` interleaved vectors.

    With `omega` they are those of SOR. With `in_order` there is one part, as in the textbook.
    """

    def __init__(
        self,
        A: Blocks,
        copies: int = 1,
        dtype: type = np.float64,
        omega: float = 1.0,
        in_order: bool = False,
    ) -> None:
        self._size, self._copies = A.data.shape[1], copies
        self._is_native = is_native(A.data.size)
        parallel = self._is_native and not in_order
        self._parts = row_parts(A.indptr, parallel * A.data.size * copies // 2)
        diagonal, across = A.diagonal(), np.zeros(A.shape[0])
        lengths = np.zeros((3, A.height + 1), np.int32)
        run(_count, self._parts, *A[:3], lengths, A.height + 1, across, B=self._size)
        own = np.einsum("nii->ni", diagonal)
        # With D at least half the entries across parts, and a margin, the sweeps still converge
        # for every definite matrix (the l1 smoother of Baker, Falgout, Kolev and Yang, 2011).
        raised = np.maximum(np.abs(own) / omega, np.abs(own) / 2 + 0.75 * across.reshape(own.shape))
        raised = np.where(own == 0, 1.0, np.copysign(raised, own))
        excess = np.where(own == 0, 0.0, own - raised)
        own[:] = raised
        self._inverse: np.ndarray = _inverted(diagonal).astype(dtype)

        # Each half is N for one direction: the excess and the entries across parts come first,
        # and from `split` on it is L for the other direction.
        lengths[2, 1:] += excess.any(axis=1)
        self._halves = [
            allocated(half + lengths[2], A.data.shape[1:], A.width, dtype) for half in lengths[:2]
        ]
        self._splits = [half.indptr[:-1] + lengths[2, 1:] for half in self._halves]
        lower, upper = ((*half[:3], split) for half, split in zip(self._halves, self._splits))
        run(_fill, self._parts, *A[:3], excess, *lower, *upper, B=self._size)
        self._ahead = Product(self._halves[1], copies, dtype)
        if not self._is_native:
            self._twins = [
                _SciPySweep(self._halves, diagonal, excess, copies, forward) for forward in (0, 1)
            ]

    def sweep(self, b: np.ndarray, x: np.ndarray | None, forward: bool) -> np.ndarray:
        """A new, better `x`. None stands for zero."""
        if not self._is_native:
            return self._twins[forward](b, x)
        passed, ahead, new = self._halves[not forward], self._halves[forward], np.empty_like(b)
        run(
            _sweep,
            self._parts,
            *passed[:3],
            self._splits[not forward],
            *ahead[:3],
            self._inverse,
            b,
            b if x is None else x,
            x is not None,
            new,
            FORWARD=int(forward),
            B=self._size,
            M=self._copies,
        )
        return new

    def forward(self, b: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """`x` after some forward sweeps from zero, and its residual."""
        old, x = None, self.sweep(b, None, True)
        for _ in range(count - 1):
            old, x = x, self.sweep(b, x, True)
        return x, self._ahead(x if old is None else x - old, factor=-1.0)

    def symmetric(self, b: np.ndarray, count: int = 1) -> np.ndarray:
        """`x` after some forward sweeps from zero and as many backward ones."""
        x = self.sweep(b, None, True)
        for forward in [True] * (count - 1) + [False] * count:
            x = self.sweep(b, x, forward)
        return x


class _SciPySweep:
    """A sweep in one part. A triangular matrix is its own factor, so SuperLU adds no entries."""

    def __init__(
        self, halves: list[Blocks], D: np.ndarray, excess: np.ndarray, copies: int, forward: int
    ) -> None:
        from scipy.sparse.linalg import splu

        nodes = np.arange(len(D) + 1)
        passed = halves[not forward].scipy() - sparse.diags_array(excess.ravel())
        triangle = (passed + Blocks(nodes, nodes[:-1], D, len(D)).scipy()).tocsc().astype(float)
        self._solve = splu(triangle, "NATURAL", diag_pivot_thresh=0.0, relax=1).solve
        self._ahead, self._copies = Product(halves[forward], copies), copies

    def __call__(self, b: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        b = b if x is None else self._ahead(x, b, -1.0)
        return self._solve(b.reshape(-1, self._copies)).ravel()


def _inverted(blocks: np.ndarray) -> np.ndarray:
    """The inverse of each block. A singular one loses, in place, all but its diagonal."""
    size = blocks.shape[1]
    if size == 1:
        return 1 / blocks
    scale = np.abs(np.einsum("nii->ni", blocks)).prod(axis=1)
    blocks[~(np.abs(np.linalg.det(blocks)) > 1e-13 * scale)] *= np.eye(size)
    return np.linalg.inv(blocks)


def _count(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, lengths: Array,
    stride: int, across: Array, *, B: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        below = 0
        above = 0
        outside = 0
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            if j < start or j >= stop:
                outside += 1
                for p in range(B):
                    for q in range(B):
                        across[i * B + p] += abs(data[(k * B + p) * B + q])
            below += j < i and j >= start
            above += j > i and j < stop
        lengths[i + 1] = below
        lengths[stride + i + 1] = above
        lengths[2 * stride + i + 1] = outside


def _fill(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, excess: Array,
    lower_indptr: Array, lower_indices: Array, lower: Array, lower_split: Array,
    upper_indptr: Array, upper_indices: Array, upper: Array, upper_split: Array, *, B: int,
) -> None:  # fmt: skip
    for i in range(start, stop):
        low = lower_split[i]
        high = upper_split[i]
        shared = 0
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            is_across = j < start or j >= stop
            if j < i or is_across:
                slot = lower_indptr[i] + shared if is_across else low
                lower_indices[slot] = j
                for p in range(B * B):
                    lower[slot * B * B + p] = data[k * B * B + p]
                low += 1 - is_across
            if j > i or is_across:
                slot = upper_indptr[i] + shared if is_across else high
                upper_indices[slot] = j
                for p in range(B * B):
                    upper[slot * B * B + p] = data[k * B * B + p]
                high += 1 - is_across
            shared += is_across
        if lower_indptr[i] + shared < lower_split[i]:
            low = lower_split[i] - 1
            high = upper_split[i] - 1
            lower_indices[low] = i
            upper_indices[high] = i
            for p in range(B):
                for q in range(B):
                    lower[(low * B + p) * B + q] = excess[i * B + p] * (p == q)
                    upper[(high * B + p) * B + q] = excess[i * B + p] * (p == q)


@hot
def _sweep(
    start: int, stop: int, passed_indptr: Array, passed_indices: Array, passed: Array, split: Array,
    ahead_indptr: Array, ahead_indices: Array, ahead: Array, inverse: Array, b: Array, old: Array,
    has_old: int, new: Array, *, FORWARD: int, B: int, M: int,
) -> None:  # fmt: skip
    """Backwards, each row is read backwards too, so that the memory sees one stream."""
    for n in range(start, stop):
        i = n if FORWARD else start + stop - 1 - n
        s = [0.0] * (B * M)
        for p in range(B * M):
            s[p] = b[i * B * M + p]
        if has_old:
            for e in range(ahead_indptr[i], ahead_indptr[i + 1]):
                k = e if FORWARD else ahead_indptr[i] + ahead_indptr[i + 1] - 1 - e
                j = ahead_indices[k]
                for p in range(B):
                    for m in range(M):
                        t = ahead[(k * B + p) * B] * old[j * B * M + m]
                        for q in range(B - 1):
                            t += ahead[(k * B + p) * B + q + 1] * old[(j * B + q + 1) * M + m]
                        s[p * M + m] -= t
        for e in range(split[i], passed_indptr[i + 1]):
            k = e if FORWARD else split[i] + passed_indptr[i + 1] - 1 - e
            j = passed_indices[k]
            for p in range(B):
                for m in range(M):
                    t = passed[(k * B + p) * B] * new[j * B * M + m]
                    for q in range(B - 1):
                        t += passed[(k * B + p) * B + q + 1] * new[(j * B + q + 1) * M + m]
                    s[p * M + m] -= t
        for p in range(B):
            for m in range(M):
                t = inverse[(i * B + p) * B] * s[m]
                for q in range(B - 1):
                    t += inverse[(i * B + p) * B + q + 1] * s[(q + 1) * M + m]
                new[(i * B + p) * M + m] = t
