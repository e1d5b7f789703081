"""The native loops of the solvers against SciPy, on small matrices that are cut into many parts."""

import numpy as np
import pytest
from hypothesis import given, strategies
from hypothesis import settings as hypothesis_settings
from scipy import sparse

from formc import settings
from formc.codegen import loops
from formc.codegen.counting import sorted_by_counting
from formc.solvers.sparse import vectors
from formc.solvers.sparse.blocks import Blocks, Product
from formc.solvers.sparse.parts import Selection
from formc.solvers.sparse.sweeps import Sweeps
from formc.solvers.sparse.triple import triple_product

seeds = strategies.integers(0, 2**32 - 1)
few = hypothesis_settings(max_examples=15)


@pytest.fixture(autouse=True, scope="module")
def everything_is_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "MIN_NATIVE", 1)
        patch.setattr(loops, "PART", 5)
        patch.setattr("formc.solvers.sparse.sweeps.PART", 5)
        yield
    loops._loop.cache_clear()


def random_blocks(random, height, width, block, density=0.15):
    """Its rows are unsorted, and some are empty. It also chooses a number of threads."""
    settings.num_threads = random.integers(1, 5)
    rows = [random.permutation(width)[: random.binomial(width, density)] for _ in range(height)]
    indptr = np.cumsum([0, *map(len, rows)]).astype(np.int32)
    data = random.normal(size=(indptr[-1], *block))
    return Blocks(indptr, np.concatenate(rows).astype(np.int32), data, width)


def dense(A):
    return A.scipy().toarray()


@pytest.mark.parametrize(
    ("block", "copies"), [((1, 1), 1), ((1, 1), 3), ((3, 3), 1), ((1, 3), 1), ((3, 6), 1)]
)
@few
@given(seeds)
def test_a_product_with_vectors(block, copies, seed):
    random = np.random.default_rng(seed)
    A = random_blocks(random, 23, 17, block)
    x, base = (random.normal(size=(size, copies)) for size in A.shape[::-1])
    found = Product(A, copies)(x.ravel(), base.ravel(), -2.0)
    assert found == pytest.approx((base - 2 * dense(A) @ x).ravel(), abs=1e-12)


@pytest.mark.parametrize("block", [(1, 1), (2, 3)])
@few
@given(seeds)
def test_a_galerkin_product(block, seed):
    random = np.random.default_rng(seed)
    A, P = random_blocks(random, 30, 30, block[:1] * 2), random_blocks(random, 30, 11, block)
    assert np.array_equal(dense(P.transposed()), dense(P).T)
    found = triple_product(P.transposed(), A, P)
    assert dense(found) == pytest.approx(dense(P).T @ dense(A) @ dense(P), abs=1e-11)


def test_a_product_that_is_far_denser_than_its_factors():
    random = np.random.default_rng(0)
    L, P = random_blocks(random, 200, 5, (1, 1), 1), random_blocks(random, 5, 200, (1, 1), 1)
    found = triple_product(L, Blocks.on_diagonal(np.ones((5, 1, 1))), P)
    assert dense(found) == pytest.approx(dense(L) @ dense(P), abs=1e-12)


@few
@given(seeds)
def test_a_selection_and_what_it_cuts_off(seed):
    random = np.random.default_rng(seed)
    A = random_blocks(random, 30, 20, (1, 1), 0.3)
    A.data[::4] = 0
    rows, columns = random.permutation(30)[:21], random.permutation(20)[:12]
    left, right = random.normal(size=21), random.normal(size=12)
    selection, whole = Selection(A.shape, rows, columns), dense(A)
    part = selection.of(A, left, right)
    assert part.data.all()
    assert np.array_equal(dense(part), whole[rows][:, columns] * right * left[:, None])

    places, cut = selection.cut(A)
    rest = np.zeros((21, 20))
    rest[places] = dense(cut.with_data(A.data[cut.data]))
    whole[:, columns] = 0
    assert np.array_equal(rest, whole[rows])


@pytest.mark.parametrize("size", [1, 3])
@few
@given(seeds)
def test_sweeps_in_parts_converge_symmetrically_and_know_their_residual(size, seed):
    random = np.random.default_rng(seed)
    root = dense(random_blocks(random, 24, 24, (size, size)))
    A = root @ root.T + 0.1 * np.eye(len(root))
    sweeps = Sweeps(Blocks.of(sparse.bsr_array(A, blocksize=(size, size))))
    M = np.array([sweeps.symmetric(b) for b in np.eye(len(A))])
    assert np.abs(M - M.T).max() < 1e-10
    assert np.abs(np.linalg.eigvals(np.eye(len(A)) - M @ A)).max() < 1
    for count in (1, 2):
        x, residual = sweeps.forward(b := random.normal(size=len(A)), count)
        assert residual == pytest.approx(b - A @ x, abs=1e-10)


def test_a_singular_block_is_swept_by_its_diagonal():
    sweeps = Sweeps(Blocks.on_diagonal(np.array([[[2.0, 2], [2, 2]], [[2, 1], [1, 1]]])))
    assert sweeps.sweep(np.array([1.0, 4, 1, 4]), None, True) == pytest.approx([0.5, 2, -3, 7])


@few
@given(seeds, strategies.integers(1, 9))
def test_the_rows_of_a_dense_matrix(seed, count):
    random = np.random.default_rng(seed)
    rows, x, weights = (random.normal(size=size) for size in ((count, 77), 77, count))
    assert vectors.dots(rows, x) == pytest.approx(rows @ x, abs=1e-12)
    assert vectors.dots(rows, rows[:2]) == pytest.approx(rows[:2] @ rows.T, abs=1e-11)
    assert vectors.combination(weights, rows) == pytest.approx(weights @ rows, abs=1e-12)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@np.errstate(over="ignore")
def test_a_weighted_norm_whose_square_is_out_of_range(unit):
    assert vectors.weighted_norm(np.full(25, 2 * unit), np.full(25, 3.0)) / unit == pytest.approx(
        30
    )


@pytest.mark.parametrize("value", [1.0, 1e308, np.nan])
def test_a_scatter_tells_of_values_that_are_not_finite(value):
    y, x = np.r_[np.ones(40), value], np.zeros(41)
    assert vectors.scatter(y, np.full(41, 2.0), x, np.arange(41)[::-1].copy()) == (value == 1)
    assert (x[1:] == 2).all()


@few
@given(seeds)
def test_a_counting_sort_is_stable(seed):
    random = np.random.default_rng(seed)
    settings.num_threads, keys = random.integers(1, 9), random.integers(0, 12, 200, np.int32)
    order, bounds = sorted_by_counting(keys, 15)
    assert np.array_equal(order, np.argsort(keys, kind="stable"))
    assert np.array_equal(np.diff(bounds), np.bincount(keys, minlength=15))
