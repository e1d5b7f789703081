"""Add up the ranks' local matrices, straight into the arrays that PETSc multiplies with."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from formc.assembly.pattern import Placement
from formc.codegen.loops import is_native, run
from formc.codegen.routines import hot
from formc.mesh.arrays import ranges
from formc.parallel.layout import Layout
from formc.parallel.world import comm


class Summation:
    """The arrays of the sum of the local matrices `A`, which can be refilled in place.

    PETSc keeps a rank's rows in two blocks: for its own columns, and for all others. A row away
    from the seams is in the first as it is in `A`, so kernels can write it there. The `placement`
    puts all other rows behind both blocks in `values`, from where `add_up` sends them on.
    """

    def __init__(self, A: csr_array, test: Layout, trial: Layout) -> None:
        lengths, width = np.diff(A.indptr), trial.sizes[1]
        own_columns = (trial.numbers - trial.start).astype(PETSc.IntType)
        ghost_rows = test.ghosts[np.argsort(test.numbers[test.ghosts])]
        sent = ranges(A.indptr[ghost_rows], lengths[ghost_rows])
        sent_keys = _keys(A, ghost_rows, sent, test, trial)
        starts = np.array([*comm.allgather(test.start), test.sizes[1]], np.int64)
        self._counts = np.diff(np.searchsorted(sent_keys // width, starts))
        self._received_counts = np.array(comm.alltoall(self._counts.tolist()))
        received = self._exchanged(sent_keys)

        # A seam row has a ghost column, or gets entries from another rank.
        is_ghost = np.zeros(trial.size, bool)
        is_ghost[trial.ghosts] = True
        is_seam = np.zeros(test.size, bool)
        is_seam[np.searchsorted(A.indptr, np.flatnonzero(is_ghost[A.indices]), "right") - 1] = True
        is_seam[test.owned[received // width - test.start]] = True
        seams, is_plain = test.owned[is_seam[test.owned]], ~is_seam[test.owned]
        seam = ranges(A.indptr[seams], lengths[seams])
        keys = np.r_[_keys(A, seams, seam, test, trial), received]
        keys, sums = np.unique(keys, return_inverse=True)
        rows, columns = keys // width - test.start, keys % width
        is_own = (columns >= trial.start) & (columns < trial.start + trial.sizes[0])

        counts = [np.bincount(rows[k], minlength=len(is_plain)) for k in (is_own, ~is_own)]
        seam_lengths = counts[0][~is_plain]
        counts[0][is_plain] = lengths[test.owned[is_plain]]
        indptr, other_indptr = (np.r_[0, np.cumsum(n)].astype(PETSc.IntType) for n in counts)
        seam_slots = ranges(indptr[:-1][~is_plain], seam_lengths)
        end = int(indptr[-1]) + int(other_indptr[-1])
        slots = np.empty_like(keys)
        slots[is_own], slots[~is_own] = seam_slots, np.arange(indptr[-1], end)
        self._seam_slots, self._received_slots = np.split(slots[sums], [len(seam)])

        plain, rest = test.owned[is_plain], np.r_[seams, ghost_rows]
        starts = np.empty(test.size, np.int64)
        starts[plain] = indptr[:-1][is_plain]
        starts[rest] = end + np.cumsum(lengths[rest]) - lengths[rest]
        self.placement = Placement(A.indptr, A.indices, starts, end + len(seam) + len(sent))
        self.values, indices = (
            np.zeros(self.placement.size),
            np.empty(self.placement.size, own_columns.dtype),
        )
        self._seam, self._sent = np.split(self.values[end:], [len(seam)])
        runs = _runs(A.indptr[:-1], starts, lengths)
        _copy(runs, A.data, self.values)
        _copy(runs, own_columns.take(A.indices), indices)
        indices[seam_slots] = columns[is_own] - trial.start

        own = indptr, indices[: indptr[-1]], self.values[: indptr[-1]]
        other = other_indptr, columns[~is_own].astype(PETSc.IntType), self.values[indptr[-1] : end]
        self._sizes, self._arrays = (
            (test.sizes, trial.sizes),
            (own, other) if comm.size > 1 else own,
        )

    def matrix(self, block_size: int = 1) -> PETSc.Mat:
        """The matrix on these arrays. There can be just one, since PETSc renumbers the columns."""
        PETSc.garbage_cleanup(comm)
        matrix = PETSc.Mat().createAIJWithArrays(self._sizes, self._arrays, block_size, comm)
        matrix.getDiagonalBlock().setAttr("formc arrays", self._arrays)  # It may outlive the rest.
        # Otherwise zeroRows would move the entries, and a refill would not find them.
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.add_up(matrix)
        return matrix

    def add_up(self, matrix: PETSc.Mat) -> None:
        """Complete the `matrix` that was made here, once `values` holds just this rank's rows."""
        self.values[self._seam_slots] = self._seam
        np.add.at(self.values, self._received_slots, self._exchanged(self._sent))
        matrix.assemble()  # PETSc then drops what it had derived from the old values.

    def _exchanged(self, sent: np.ndarray) -> np.ndarray:
        received = np.empty(self._received_counts.sum(), sent.dtype)
        comm.Alltoallv((sent, self._counts), (received, self._received_counts))
        return received


def as_mat(A: csr_array, test: Layout, trial: Layout, block_size: int = 1) -> PETSc.Mat:
    """The sum of the ranks' local matrices."""
    return Summation(A, test, trial).matrix(block_size)


def _keys(
    A: csr_array, rows: np.ndarray, entries: np.ndarray, test: Layout, trial: Layout
) -> np.ndarray:
    """The place in the whole matrix, row by row, of the `entries` that make up these `rows`."""
    starts = test.numbers[rows].astype(np.int64) * trial.sizes[1]
    return np.repeat(starts, np.diff(A.indptr)[rows]) + trial.numbers[A.indices[entries]]


def _runs(sources: np.ndarray, targets: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Rows of (source, target, length), with pieces that follow each other joined."""
    is_first = np.ones(len(lengths), bool)
    is_first[1:] = (np.diff(sources) != lengths[:-1]) | (np.diff(targets) != lengths[:-1])
    first = np.flatnonzero(is_first)
    joined = np.add.reduceat(lengths, first) if len(first) else first
    return np.column_stack([sources[first], targets[first], joined]).astype(np.int64)


def _copy(runs: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    if is_native(len(target)):
        run(_copy_runs, [0, len(runs)], runs, source, target)
    else:
        target[ranges(runs[:, 1], runs[:, 2])] = source[ranges(runs[:, 0], runs[:, 2])]


@hot
def _copy_runs(
    start: int, stop: int, runs: np.ndarray, source: np.ndarray, target: np.ndarray
) -> None:
    for n in range(start, stop):
        first = runs[3 * n]
        place = runs[3 * n + 1]
        for k in range(runs[3 * n + 2]):
            target[place + k] = source[first + k]
