"""Gauss-Seidel sweeps by blocks, in parts that threads can sweep at once.

Within its part a row sees the new values, and across parts the old ones. A sweep solves
`(D + L) x' = b - N x`, where L holds the entries of the row's part that the sweep has passed and
N = A - D - L. Then `b - A x' = N (x - x')`, so the residual after a sweep costs half a product, and
a sweep from zero costs the other half.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from formc.codegen.jit import active_host
from formc.codegen.loops import PART, Loop, row_parts, run
from formc.codegen.routines import hot
from formc.codegen.sparse_row import subtract_row
from formc.solvers.sparse.blocks import Array, Blocks, Product, allocated

#: A part spans this many times the reach of a row, unless there are just two.
THICKNESS = 5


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
        is_native = active_host() is not None
        parts = _parts(A, copies) if is_native and not in_order else [0, A.height]
        size = A.data.shape[1]
        lengths = np.zeros((3, A.height + 1), np.int32)
        D, excess = np.zeros((A.height, size, size)), np.zeros((A.height, size))
        run(_survey, parts, *A.arrays, float(omega), lengths, A.height + 1, D, excess, B=size)
        inverse: np.ndarray = np.empty(D.shape, dtype)
        run(_invert, parts, D, inverse, B=size)

        # Each half is N for one direction: the excess and the entries across parts come first,
        # and from `split` on it is L for the other direction.
        halves = [allocated(half, (size, size), A.width, dtype) for half in lengths[:2]]
        lower, upper = ((*half.arrays, half.indptr[:-1] + lengths[2, 1:]) for half in halves)
        run(_fill, parts, *A.arrays, excess, *lower, *upper, B=size)
        self._ahead = Product(halves[1], copies, dtype)
        self._sweeps: list[Callable[..., object]] = [
            Loop(_sweep, parts, *passed, *ahead[:3], inverse, FORWARD=forward, B=size, M=copies)
            if is_native
            else _SciPySweep(halves, D, excess, copies, forward)
            for forward, (passed, ahead) in enumerate([(upper, lower), (lower, upper)])
        ]

    def sweep(self, b: np.ndarray, x: np.ndarray | None, forward: bool) -> np.ndarray:
        """A new, better `x`. None stands for zero."""
        self._sweeps[forward](b, b if x is None else x, x is not None, new := np.empty_like(b))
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


def _parts(A: Blocks, copies: int) -> list[int]:
    """Each cut weakens the sweep, so there are few parts where they would be thin or short."""
    entries = A.data.size * copies // 4
    if entries >= 2 * PART:
        rows = np.arange(1, 16) * A.height // 16
        sample = A.take(rows)
        reach = np.abs(sample.indices - rows[sample.rows()]).max(initial=1)
        entries = min(entries, PART * max(A.height // (THICKNESS * int(reach) + 1), 2))
    return row_parts(A.indptr, entries)


class _SciPySweep:
    """A sweep in one part. A triangular matrix is its own factor, so SuperLU adds no entries."""

    def __init__(
        self, halves: list[Blocks], D: np.ndarray, excess: np.ndarray, copies: int, forward: int
    ) -> None:
        from scipy.sparse.linalg import splu

        passed = halves[not forward].scipy() - sparse.diags_array(excess.ravel())
        triangle = (passed + Blocks.on_diagonal(D).scipy()).tocsc().astype(float)
        self._solve = splu(triangle, "NATURAL", diag_pivot_thresh=0.0, relax=1).solve
        self._ahead, self._copies = Product(halves[forward], copies), copies

    def __call__(self, b: np.ndarray, old: np.ndarray, has_old: bool, new: np.ndarray) -> None:
        b = self._ahead(old, b, -1.0) if has_old else b
        new[:] = self._solve(b.reshape(-1, self._copies)).ravel()


def _survey(
    start: int, stop: int, indptr: Array, indices: Array, data: Array, omega: float, lengths: Array,
    stride: int, D: Array, excess: Array, *, B: int,
) -> None:  # fmt: skip
    """Find the blocks D, what A has beyond them on its diagonal, and the lengths of the halves."""
    for i in range(start, stop):
        below = 0
        above = 0
        shared = 0
        own = -1
        across = [0.0] * B
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            if j < start or j >= stop:
                shared += 1
                for p in range(B):
                    for q in range(B):
                        across[p] += abs(data[(k * B + p) * B + q])
            below += j < i and j >= start
            above += j > i and j < stop
            own = k if j == i else own
        if own >= 0:
            for p in range(B * B):
                D[i * B * B + p] = data[own * B * B + p]
        has_excess = 0
        for p in range(B):
            pivot = D[(i * B + p) * B + p]
            # With D at least half the entries across parts, and a margin, the sweeps converge for
            # every definite matrix (the l1 smoother of Baker, Falgout, Kolev and Yang, 2011).
            least = abs(pivot) / 2 + 0.75 * across[p]
            raised = abs(pivot) / omega
            raised = least if least > raised else raised
            raised = raised if pivot > 0 else -raised
            D[(i * B + p) * B + p] = raised if pivot != 0 else 1.0
            excess[i * B + p] = pivot - raised if pivot != 0 else 0.0
            has_excess += pivot != raised and pivot != 0
        shared += has_excess > 0
        lengths[i + 1] = below + shared
        lengths[stride + i + 1] = above + shared
        lengths[2 * stride + i + 1] = shared


def _invert(start: int, stop: int, D: Array, inverse: Array, *, B: int) -> None:
    """Gauss-Jordan elimination. A block that has no good pivots loses all but its diagonal."""
    for i in range(start, stop):
        a = [0.0] * (B * B)
        for p in range(B * B):
            a[p] = D[i * B * B + p]
        failures = 0
        for r in range(B):
            failures += 1 - (abs(a[r * B + r]) > 1e-10 * abs(D[(i * B + r) * B + r]))
            scale = 1.0 / (a[r * B + r] if failures == 0 else 1.0)
            a[r * B + r] = 1.0
            for q in range(B):
                a[r * B + q] *= scale
            for p in range(B):
                if p != r:
                    factor = a[p * B + r]
                    a[p * B + r] = 0.0
                    for q in range(B):
                        a[p * B + q] -= factor * a[r * B + q]
        for p in range(B):
            for q in range(B):
                if failures:
                    a[p * B + q] = (p == q) / D[(i * B + p) * B + p]
                    D[(i * B + p) * B + q] *= p == q
                inverse[(i * B + p) * B + q] = a[p * B + q]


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
            first = ahead_indptr[i]
            subtract_row(s, first, ahead_indptr[i + 1], ahead_indices, ahead, old, B, B, M, FORWARD)
        last = passed_indptr[i + 1]
        subtract_row(s, split[i], last, passed_indices, passed, new, B, B, M, FORWARD)
        for p in range(B):
            for m in range(M):
                t = inverse[(i * B + p) * B] * s[m]
                for q in range(B - 1):
                    t += inverse[(i * B + p) * B + q + 1] * s[(q + 1) * M + m]
                new[(i * B + p) * M + m] = t
