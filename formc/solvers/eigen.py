"""Eigenvalues of a pair of forms, by shift and invert.

With A x = λ M x, the map T = (A - σ M)⁻¹ M has the eigenvalues θ = 1 / (λ - σ), so the λ nearest
to the shift σ are its dominant ones. Dirichlet dofs, and those that M does not see, are left out
of T: they give no eigenvalues at all.
"""

import cmath
import math
import warnings
from contextlib import suppress
from numbers import Complex

import numpy as np
from scipy.sparse import csr_array

from formc.assembly.assembler import assemble_tensor
from formc.assembly.conditions import BCs, Conditions
from formc.assembly.function import Function
from formc.assembly.pairs import paired_space
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormcWarning, FormError, SolverError
from formc.language.forms import Form, check_complex_linear, check_form
from formc.language.terminals import Constant
from formc.process import own_warnings
from formc.solvers.arnoldi import ROUGH, dominant, dominant_subspace, images
from formc.solvers.fields import unknowns_of
from formc.solvers.linear import LinearSolver, Solver, SolverLike
from formc.solvers.linear.method import EPS
from formc.solvers.linear.options import as_solver, check_count
from formc.solvers.real_problems import real_conditions, real_matrix

#: The most eigenvalues that are computed beyond those asked for, to reach back to the target.
MAX_EXTRA = 200


def eigensolve(
    a: Form,
    m: Form,
    k: int,
    bcs: BCs = None,
    near: complex | None = None,
    solver: SolverLike = None,
) -> tuple[np.ndarray, list[Function]]:
    """The `k` eigenvalues λ of a(u, v) = λ m(u, v) nearest to `near`, and their eigenfunctions.

    By default `near` is 0, which gives the lowest ones if none is negative. Multiple eigenvalues
    are repeated. The values are in ascending order, and the Functions have |m(u, u)| = 1; they are
    orthogonal in `m` if both forms are symmetric and `m` is definite on them. Either form may be
    singular. A `DirichletBC` in `bcs` holds its dofs at zero, whatever its value.

    Forms that are not symmetric may have complex eigenvalues. The array is then complex, with each
    α + iβ followed by α - iβ, and their two Functions are the real and the imaginary part of the
    eigenfunction of α + iβ. A pair is never cut, so there may be k + 1 values.

    If a form or `near` is complex, so are the Functions, each an eigenfunction by itself. There are
    then exactly `k` values, by ascending real part, and they are real if both forms are Hermitian.
    """
    space = square_space(a, "eigensolve")
    if square_space(m, "eigensolve") != space:
        raise FormError("The forms a and m are on different spaces; build both on the same one.")
    check_count("k", k)
    target = _target(near)
    pencil = _Pencil(a, m, Conditions(bcs, space), as_solver(solver), isinstance(target, complex))
    if k > pencil.size:
        raise _too_few(k, pencil.size)
    values, vectors, chosen = _search(pencil, target, int(k))
    _check_rounding(pencil, values[chosen], vectors[:, chosen], space.mesh().dim)
    functions = [Function(space, f"mode {n}", dtype=pencil.dtype) for n in range(len(chosen))]
    for function, i in zip(functions, chosen):
        function.values = vectors[:, i]
    return (values if values[chosen].imag.any() else values.real)[chosen], functions


def square_space(form: Form, user: str) -> FunctionSpace:
    """The space of a bilinear form that has the same one for both of its arguments."""
    spaces = [argument.space for argument in check_form(form, user).arguments]
    if len(spaces) != 2 or spaces[0] != spaces[1]:
        raise FormError(
            f"{user} needs a bilinear form with test and trial functions from one space, unlike "
            f"{form}."
        )
    space_on_mesh(spaces[0], user).mesh().ranks.require_whole(user)
    return space_on_mesh(spaces[0], user).collapse()


class _Pencil:
    """A - σ M, and the map T on the dofs that count, scaled so that it is nearly symmetric."""

    shift: complex

    def __init__(
        self, a: Form, m: Form, conditions: Conditions, options: Solver, is_complex: bool
    ) -> None:
        self.A, self.M = assemble_tensor(a), assemble_tensor(m)
        self._is_free = free = ~conditions.fixed
        self.dtype = complex if is_complex or a.is_complex or m.is_complex else float
        if self.dtype is complex:
            check_complex_linear(a, m)
            conditions = Conditions(real_conditions(conditions), paired_space(conditions.space))
        self._unknowns, self._options = unknowns_of(conditions), options
        masses = free @ abs(self.M)
        self._dofs = np.flatnonzero(free & (masses > 0))
        self.size, self._weights = len(self._dofs), np.sqrt(masses[self._dofs])
        ratios = (free @ abs(self.A))[self._dofs] / masses[self._dofs]
        #: The size of the upper eigenvalues, which sets the rounding errors of all of them.
        self.scale = float(np.median(ratios[ratios > 0])) if ratios.any() else 1.0

    def shift_near(self, target: complex, k: int) -> float:
        """Put the shift at the target, or beside it if that is an eigenvalue.

        Returns the relative accuracy to which the `k` dominant eigenvalues of T are defined.
        """
        self._factorise(target)
        theta = np.abs(dominant(self.apply, self.size, k, ROUGH)[0])
        least = theta[theta >= 1e-13 * theta[0]][-1]
        if least < 1e-6 * theta[0]:  # The rounding errors of the nearest would swamp the others.
            self._factorise(target - 1e-4 / least)
        return float(np.clip(10 * EPS * self.scale * least, 1e-13, 1e-4))

    def _factorise(self, target: complex) -> None:
        failures = []
        for nudge in (0, 1e-11, 1e-8, 1e-5):
            self.shift = target - nudge * max(self.scale, abs(target))
            matrix = csr_array(self.A - self.shift * self.M)
            if self.dtype is complex:
                matrix = real_matrix(matrix)
            try:
                with own_warnings("error"):
                    self._solver = LinearSolver(matrix, self._unknowns, self._options, reuse=True)
                return
            except (SolverError, FormcWarning) as failure:
                failures.append(str(failure))
        raise SolverError(f"a - λ m cannot be inverted for any λ near {target:g}. {failures[-1]}")

    def whole(self, y: np.ndarray) -> np.ndarray:
        """T y on all dofs, without the scaling."""
        x = np.zeros(len(self._is_free), self.dtype)
        x[self._dofs] = y / self._weights
        return self._solver.solve((self.M @ x * self._is_free).view(float))[0].view(self.dtype)

    def restricted(self, x: np.ndarray) -> np.ndarray:
        return x[self._dofs] * self._weights

    def apply(self, y: np.ndarray) -> np.ndarray:
        return self.restricted(self.whole(y))

    def is_hermitian(self) -> bool:
        x = np.random.default_rng(0).standard_normal(len(self._is_free)) * self._is_free
        return all(
            np.all((abs(B @ x - (x @ B).conj()) <= 1e-12 * (abs(B) @ abs(x)))[self._is_free])
            for B in (self.A, self.M)
        )


def _search(pencil: _Pencil, target: complex, k: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Eigenvalues, their vectors, and the places of the `k` among them that are nearest.

    The search finds all that lie in a disc about the shift. If that had to move away from the
    target, the disc must grow until it covers the one about the target.
    """
    tolerance, count = pencil.shift_near(target, k), k
    offset = abs(target - pencil.shift)
    while True:
        Q = dominant_subspace(pencil.apply, pencil.size, count, tolerance, pencil.dtype is complex)
        values, vectors = _eigenpairs(pencil, Q, count)
        if len(values) < k:
            raise _too_few(k, len(values))
        chosen = _nearest(values, target, k, in_pairs=pencil.dtype is float)
        covered, needed = abs(values - pencil.shift).max(), abs(values[chosen] - target).max()
        if tolerance * covered > 1e-7 * pencil.scale and abs(target) > 1e3 * abs(values).max():
            raise _cannot_tell(target, "from there they all look the same. Move near= closer")
        # A cluster may have no end, so after one look beyond, a near tie counts as one.
        slack = 10 * EPS * pencil.scale + (1e-9 if count == k else 1e-3) * needed
        if needed + offset <= covered + slack or len(values) < count or count == pencil.size:
            return values, vectors, chosen
        if count - k >= MAX_EXTRA:
            raise _cannot_tell(
                target,
                f"a - λ m can be inverted only {offset:.3g} away. Use a coarser mesh or, for an "
                "equation of fourth order, a mixed form",
            )
        count = min(2 * count - k + 2, pencil.size)


def _check_rounding(pencil: _Pencil, values: np.ndarray, X: np.ndarray, dim: int) -> None:
    """Warn of eigenvalues that the rounding of A leaves hardly a digit, unless they are zero."""
    masses = np.abs(np.sum(X.conj() * (pencil.M @ X), axis=0))
    noises = EPS * np.sum(abs(X) * (abs(pencil.A) @ abs(X)), axis=0) / np.where(masses, masses, 1)
    # A mode on which A has no entries, such as a spurious pressure, has only the square of a noise.
    is_small = (abs(values) < 30 * noises) & (noises > EPS**1.5 * pencil.scale)
    if not is_small.any():
        return
    # A true zero stands far apart from the next. That needs no look unless h⁻⁴ nears 1 / EPS.
    noise = noises[is_small].max()
    if pencil.size ** (4 / dim) > 1e12:
        with suppress(SolverError):  # There may be no more.
            values = _search(pencil, 0.0, len(values) + 10)[0]
    if ((abs(values) > 5 * noise) & (abs(values) < 1e3 * noise)).any():
        warnings.warn(
            f"Rounding errors in the matrix may move these eigenvalues by {noise:.1g}, so they may "
            "be neither right nor the nearest. Use a coarser mesh.",
            FormcWarning,
            stacklevel=3,
        )


def _cannot_tell(target: complex, reason: str) -> SolverError:
    return SolverError(f"The eigenvalues nearest to {target:g} cannot be told apart: {reason}.")


def _eigenpairs(pencil: _Pencil, Q: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """`k` or more eigenvalues from an invariant subspace of T, or all that are finite.

    Their vectors are the columns of a matrix, which is real if the pencil is.
    """
    from scipy.linalg import eigh, schur

    Z = images(pencil.whole, Q)
    H = Q.conj().T @ images(pencil.restricted, Z)
    theta = np.sort(np.abs(np.linalg.eigvals(H)))[::-1]
    if not (k := min(k, int(np.count_nonzero(theta > 1e-11 * theta.max(initial=0))))):
        return np.empty(0), Z[:, :0]
    # A real matrix has its eigenvalues given in two parts.
    R, U, count = schur(H, sort=lambda x, y=0: math.hypot(abs(x), y) > 0.999 * theta[k - 1])
    R = R[:count, :count]
    X = Z @ U[:, :count] @ np.linalg.inv(R)
    mass = X.conj().T @ (pencil.M @ X)
    signs = np.sign(np.linalg.eigvalsh(mass + mass.conj().T))
    if pencil.is_hermitian() and abs(signs.sum()) == count:
        values, W = eigh(signs[0] * X.conj().T @ (pencil.A @ X), signs[0] * mass)
        return values, _normalised(X @ W, pencil.M)
    theta, W = np.linalg.eig(R)
    values, vectors = pencil.shift + 1 / theta, _normalised(X @ W, pencil.M)
    if pencil.dtype is complex:
        return values, vectors
    vectors = np.where(values.imag < 0, -vectors.imag, vectors.real)
    # Rounding can split a double eigenvalue into a pair. Both parts are then eigenvectors.
    is_real = np.abs(theta.imag) <= 1e-9 * np.abs(theta)
    vectors[:, is_real] = _normalised(vectors[:, is_real], pencil.M)
    return np.where(is_real, values.real, values), vectors


def _normalised(X: np.ndarray, M: csr_array) -> np.ndarray:
    """Columns of unit mass, in which the first of the large entries is positive."""
    sizes = np.abs(X)
    pivots = X[np.argmax(sizes > 0.9 * sizes.max(axis=0), axis=0), range(X.shape[1])]
    X = X / pivots
    masses = np.abs(np.sum(X.conj() * (M @ X), axis=0))
    return X / np.sqrt(np.where(masses > 0, masses, 1.0))


def _nearest(values: np.ndarray, target: complex, k: int, in_pairs: bool) -> list[int]:
    """The places of the `k` values nearest to the target, with whole pairs, in ascending order."""
    if not in_pairs:
        nearest = np.argsort(abs(values - target), kind="stable")[:k].tolist()
        return sorted(nearest, key=lambda i: values[i].real)
    # LAPACK lists the two values of a complex pair one after the other.
    pairs = np.flatnonzero(values.imag).reshape(-1, 2).tolist()
    groups = [sorted(pair, key=lambda i: -values[i].imag) for pair in pairs]
    groups += [[i] for i in np.flatnonzero(values.imag == 0).tolist()]
    groups.sort(key=lambda group: abs(values[group[0]] - target))
    count = int(np.searchsorted(np.cumsum([len(group) for group in groups]), k)) + 1
    return [i for group in sorted(groups[:count], key=lambda g: values[g[0]].real) for i in group]


def _target(near: complex | Constant | None) -> complex:
    is_number = isinstance(near, Complex) or isinstance(near, Constant) and not near.shape
    if near is not None and not (is_number and cmath.isfinite(complex(near))):
        raise SolverError(f"near= takes a finite number, not {near!r}.")
    value = near.values if isinstance(near, Constant) else near or 0.0
    return complex(value) if np.iscomplexobj(value) else float(np.real(value))


def _too_few(k: int, count: int) -> SolverError:
    return SolverError(
        f"k is {k}, but the problem has no more than {count} finite eigenvalues. Ask for fewer, or "
        "refine the mesh; check also that m does not vanish where the dofs are free."
    )
