"""The coefficients of one-step schemes."""

import difflib
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import factorial, sqrt
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from formc.errors import SolverError

#: Published coefficients often have no more than seven digits.
DIGITS = 1e-6


class ButcherTableau:
    """A Runge-Kutta method for `TimeStepper(..., scheme=...)`: explicit, or implicit in any way.

    `A` is the square matrix of the stages and `b` holds the weights. The nodes `c` are the row
    sums of `A`; if given, they are checked against those. A stepper takes the coefficients as they
    are when it is made.

    >>> heun = ButcherTableau([[0, 0], [1, 0]], [1 / 2, 1 / 2])
    """

    __slots__ = ("A", "b")

    def __init__(self, A: ArrayLike, b: ArrayLike, c: ArrayLike | None = None) -> None:
        self.A, self.b = _numbers("A", A), _numbers("b", b)
        if self.b.ndim != 1 or self.A.shape != 2 * self.b.shape:
            raise SolverError(
                f"A has shape {self.A.shape} and b has shape {self.b.shape}, but a tableau of s "
                "stages needs (s, s) and (s,). Write out the zeros of an explicit method."
            )
        if abs(self.b.sum() - 1) > DIGITS:
            raise SolverError(
                f"The weights b add up to {self.b.sum():.8g}, not 1, so the method would not "
                "converge. Check them, and give all their digits."
            )
        given = self.c if c is None else _numbers("c", c)
        if given.shape != self.c.shape or np.abs(given - self.c).max() > DIGITS:
            raise SolverError(
                f"The nodes c = {given} are not A's row sums, {self.c}. Check A, or leave out c."
            )

    @property
    def c(self) -> np.ndarray:
        """The nodes. They follow from `A`, so assigning them only checks them."""
        nodes = np.sum(self.A, axis=1)
        nodes.flags.writeable = False
        return nodes

    @c.setter
    def c(self, nodes: ArrayLike) -> None:
        ButcherTableau(self.A, np.eye(len(self.A))[0], nodes)

    def __repr__(self) -> str:
        return f"ButcherTableau({np.asarray(self.A).tolist()}, {np.asarray(self.b).tolist()})"


SchemeLike = str | float | ButcherTableau | None


def _numbers(name: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise SolverError(f"{name} must be a full array of real numbers, not {value!r}.")
    return array


@dataclass(frozen=True, eq=False)
class Scheme:
    """A Runge-Kutta method in which a stage may average the form over several points.

    For F(t, u, u') = 0, a step of length h finds one rate k_i for each stage i, such that

        sum_e W[i, e] F(t + c[e] h, u + h A[e] k, k_i) = 0,

    and ends at u + h b k. For F(t, u, u', u'') = 0, that describes the velocity v, and the
    positions are u + h c[e] v + h² A2[e] k and in the end u + h v + h² b2 k.
    """

    W: np.ndarray
    A: np.ndarray
    b: np.ndarray
    A2: np.ndarray
    b2: np.ndarray

    @staticmethod
    def of(A: ArrayLike, b: ArrayLike, W: ArrayLike | None = None) -> "Scheme":
        """The scheme that integrates the velocity by the same rule as the acceleration."""
        A, b = np.array(A, float), np.array(b, float)
        W = np.eye(len(b)) if W is None else np.array(W, float)
        return Scheme(W, A, b, A @ W @ A, b @ W @ A)

    @cached_property
    def c(self) -> np.ndarray:
        return self.A.sum(axis=1)

    @cached_property
    def blocks(self) -> list[slice]:
        """The stages that must be solved for together, in the order of solving."""
        needs = np.abs(self.W) @ (np.abs(self.A) + np.abs(self.A2))
        cuts = [i for i in range(len(needs) + 1) if not needs[:i, i:].any()]
        return [slice(*ends) for ends in pairwise(cuts)]

    def points(self, block: slice) -> list[int]:
        """The points at which the stages of a block evaluate the form."""
        return np.flatnonzero(self.W[block].any(axis=0)).tolist()

    @cached_property
    def closing(self) -> int:
        """The last stage that counts in the result."""
        return int(np.flatnonzero(self.b)[-1])

    @cached_property
    def is_stiffly_accurate(self) -> bool:
        """Whether all stages are implicit and the last is the result, which then solves F = 0."""
        A = self.A
        regular = np.linalg.matrix_rank(A) == len(A)
        return bool(regular and np.abs(A[-1] - self.b).max() <= DIGITS)

    @cached_property
    def quadrature_order(self) -> int:
        """The highest degree of a polynomial whose derivative a step integrates exactly."""
        weights, p = self.b @ self.W, 1
        while p < 2 * len(weights) and abs((p + 1) * weights @ self.c**p - 1) <= DIGITS:
            p += 1
        return p

    @cached_property
    def order(self) -> int:
        """The order on linear problems, from the Taylor series of a step."""
        order, stages = 0, np.ones(len(self.b))
        while order < self.quadrature_order:
            if abs(self.b @ stages * factorial(order + 1) - 1) > 10 * DIGITS:
                break
            order, stages = order + 1, self.W @ self.A @ stages
        return order

    @cached_property
    def takes_differences(self) -> bool:
        """Whether every stage may take the rate of g(u) from values of g, with no loss of order.

        Stages that are solved one by one are only accurate to first order, which would show from
        the third order on.
        """
        return self.is_stiffly_accurate and (len(self.blocks) == 1 or self.order <= 2)

    def amplification(self, Z: np.ndarray) -> np.ndarray:
        """The matrix by which a step of length 1 multiplies u in u' = -Z u. Z may be a stack."""
        unit, size = np.eye(Z.shape[-1]), len(self.b) * Z.shape[-1]
        coupling = np.einsum("ij,...kl->...ikjl", self.W @ self.A, Z).reshape(
            *Z.shape[:-2], size, size
        )
        k = np.linalg.solve(np.eye(size) + coupling, -np.concatenate(len(self.b) * [Z], axis=-2))
        return unit + np.kron(self.b, unit) @ k

    def growth(self, z: np.ndarray, order: int) -> float:
        """The most that a step of length 1 amplifies u' = -z u, or u'' = -z u, for any z."""
        W, ones, z = self.W, np.ones(len(self.b)), z[:, None, None]
        if order == 1:
            return float(np.abs(self.amplification(z)).max(initial=0))
        k = np.linalg.solve(np.diag(ones) + z * (W @ self.A2), -z * np.c_[ones, W @ self.c])
        step = np.array([[1, 1], [0, 1]]) + np.array([self.b2, self.b]) @ k
        return float(np.abs(np.linalg.eigvals(step)).max(initial=0))


def theta_scheme(theta: float) -> Scheme:
    """One rate for both ends of the step, so that the mass matrix is never inverted alone."""
    if theta in (0, 1):
        return Scheme.of([[theta]], [1])
    return Scheme.of([[0], [1]], [1], W=[[1 - theta, theta]])


def _leapfrog() -> Scheme:
    A, A2 = np.array([[0, 0], [0.5, 0.5]]), np.array([[0, 0], [0.5, 0]])
    return Scheme(np.eye(2), A, A[-1], A2, A2[-1])


_GAMMA = 1 - sqrt(0.5)
NAMED = {
    "backward-euler": theta_scheme(1),
    "crank-nicolson": theta_scheme(0.5),
    "forward-euler": theta_scheme(0),
    "implicit-midpoint": Scheme.of([[0.5]], [1]),
    "sdirk2": Scheme.of([[_GAMMA, 0], [1 - _GAMMA, _GAMMA]], [1 - _GAMMA, _GAMMA]),
    "radau3": Scheme.of([[5 / 12, -1 / 12], [3 / 4, 1 / 4]], [3 / 4, 1 / 4]),
    "rk4": Scheme.of(np.diag([0.5, 0.5, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    "bdf2": theta_scheme(1),  # from an extrapolated state: see step.BDF2
    "newmark": theta_scheme(0.5),
    "leapfrog": _leapfrog(),
}


def as_scheme(scheme: SchemeLike, order: int) -> Scheme:
    """What the user asked for, for a form whose highest time derivative has this order."""
    if scheme is None:
        return theta_scheme(1 if order == 1 else 0.5)
    if isinstance(scheme, ButcherTableau):
        checked = ButcherTableau(scheme.A, scheme.b)  # They may have been changed.
        return Scheme.of(checked.A, checked.b)
    if isinstance(scheme, Real) and not isinstance(scheme, bool):
        if not 0 <= float(scheme) <= 1:
            raise SolverError(f"scheme={scheme} is no theta; use a number from 0 to 1.")
        return theta_scheme(float(scheme))
    if not isinstance(scheme, str) or scheme not in NAMED:
        near = difflib.get_close_matches(str(scheme).lower(), NAMED, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise SolverError(
            f"There is no scheme {scheme!r}.{hint} Use a number theta, a ButcherTableau(A, b), or "
            f"one of: {', '.join(NAMED)}."
        )
    if scheme in ("newmark", "leapfrog") and order < 2:
        raise SolverError(
            f"The scheme {scheme!r} is for forms with Dt(Dt(u)), and this one is of first order. "
            "Use 'crank-nicolson' or 'rk4', for example."
        )
    return NAMED[scheme]


def order_of(scheme: SchemeLike, derivative: int) -> int:
    """The order of what the user asked for, on a linear form with this highest time derivative."""
    return 2 if scheme == "bdf2" else as_scheme(scheme, derivative).order
