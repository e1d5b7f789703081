"""Properties of random formulas and forms. FORMC_SEEDS=50 tries fifty times as many."""

import os
import random
from contextlib import suppress

import mpmath
import numpy as np
import pytest
from meshing import shuffled_mesh
from random_forms import RandomForms, assert_close, dense, form_of
from random_formulas import FORMC, MPMATH, NUMPY, evaluate, formula

from formc import *


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * int(os.environ.get("FORMC_SEEDS", 1))))


def finite(expr):
    """The expression, with 1234 for NaN and infinity, which formc would refuse."""
    return conditional(abs(expr) < 1e300, expr, 1234)


def nodal_values(exprs, mesh):
    """[expression, vertex]"""
    V = VectorFunctionSpace(mesh, "P", 1, dim=len(exprs))
    return interpolate(as_vector(exprs), V).values.reshape(-1, len(exprs)).T


@seeds(8)
def test_arithmetic_is_numpys_to_the_last_bit(seed, backend):
    mesh, c = RectangleMesh(3, 3, 0.41, 3.0), 0.41
    u = interpolate(1 - SpatialCoordinate(mesh)[1] / 3, FunctionSpace(mesh, "P", 1))
    points, steps = nodal_values(list(SpatialCoordinate(mesh)), mesh), formula(seed, 4)
    try:
        exprs = evaluate(steps, FORMC, [*SpatialCoordinate(mesh), u, Constant(c)])
    except FormError:
        pytest.skip("the formula is not finite anywhere")
    with np.errstate(all="ignore"):
        expected = np.array(evaluate(steps, NUMPY, [*points, u.values, np.full(16, c)]))
    # formc drops a term that is zero as written, as a - a, even where a is not finite.
    valid = np.isfinite(expected).cumprod(0).astype(bool)
    found = nodal_values(list(map(finite, exprs)), mesh)
    assert np.array_equal(found[valid], expected[valid])


def precise(steps, leaves, noise=None):
    """High-precision results up to the first that is not real. `noise` adds rounding errors."""
    results = []

    def check(value):
        if isinstance(value, mpmath.mpc) or not (1e-30 < abs(value) < 1e3):
            raise ArithmeticError
        results.append(mpmath.mpf(value) * (1 + (noise.gauss(0, 1e-15) if noise else 0)))
        return results[-1]

    with suppress(ArithmeticError):
        evaluate(steps, MPMATH, [mpmath.mpf(a) for a in leaves], check)
    return results


def tame_formula(seed, point):
    """The longest of a few formulas whose steps are all real and of moderate size at the point."""
    candidates = (formula(f"{seed}.{k}", len(point), functions=True) for k in range(20))

    def tame_part(steps):
        return steps[: min(len(precise(steps, point, n and random.Random(n))) for n in range(5))]

    return max(map(tame_part, candidates), key=len)


@seeds(4)
def test_values_and_derivatives_agree_with_high_precision(seed, backend):
    draw = random.Random(seed)
    point = [draw.uniform(0.05, 0.95) for _ in range(3)]
    with mpmath.workdps(90):
        steps, h = tame_formula(seed, point), mpmath.mpf(10) ** -25

        def jets(noise=None):
            """Values, and first and second differences by the first leaf, with one noise."""
            runs = [
                precise(steps, [point[0] + k * h, *point[1:]], noise and random.Random(noise))
                for k in (-1, 0, 1)
            ]
            low, middle, high = (np.array(run) for run in runs)
            differences = [middle, (high - low) / (2 * h), (high - 2 * middle + low) / h**2]
            return np.array(differences, dtype=float)

        expected = jets()
        scatter = np.max([abs(jets(noise) - expected) for noise in range(1, 5)], axis=0)
    mesh, leaves = UnitIntervalMesh(1), [Constant(a) for a in point]
    values = as_vector(evaluate(steps, FORMC, leaves))
    slopes = diff(values, leaves[0])
    found = nodal_values([*values, *slopes, *diff(slopes, leaves[0])], mesh)[:, 0].reshape(3, -1)
    # The terms of a derivative may cancel, and those of earlier steps show how large they are.
    size = np.maximum.accumulate(abs(expected).max(0))
    bound = 30 * scatter + [[0], [1e-12], [1e-12]] * size
    assert (abs(found - expected) <= bound).all()

    # The same numbers as a functional of a field, with its residual and its Jacobian.
    u = Function(FunctionSpace(UnitSquareMesh(1, 1), "P", 1 + seed % 2)).assign(point[0])
    form = evaluate(steps, FORMC, [u, *leaves[1:]])[-1] * dx(u.space.mesh(), degree=2)
    forms = [form, derivative(form, u), derivative(derivative(form, u), u)]
    found = np.array([np.sum(dense(assemble(f))) for f in forms])
    assert (abs(found - expected[:, -1]) <= bound[:, -1] + 1e-12 * size[-1]).all()


@seeds(8)
def test_a_term_with_weight_zero_changes_nothing(seed):
    forms, rank = RandomForms(1000 + seed), seed % 3
    terms = forms.terms(rank, smooth=seed % 2)
    extra = [(Constant(0) * f, m) for f, m in [*forms.terms(rank, smooth=True), *terms[::-1]]]
    assert_close(assemble(form_of(extra + terms)), assemble(form_of(terms)), 1e-13)


class Body:
    """One physical problem, with a given numbering, position, unit of length and zero of u."""

    def __init__(self, seed, numbering=0, motion=0, unit=1.0, offset=0.0):
        self.random = random.Random(seed)
        self.dim = dim = self.random.choice([1, 2, 2, 3])
        plain, draw = shuffled_mesh(dim, 2, seed), np.random.default_rng([numbering, motion])
        points, cells = plain.points, plain.cells
        if numbering:
            order = draw.permutation(len(points))
            points, cells = points[order], draw.permutation(np.argsort(order)[cells])
            cells = draw.permuted(cells, axis=1)
        turn = np.linalg.qr(draw.normal(size=(dim, dim)))[0] if motion else np.eye(dim)
        shift = draw.uniform(-10, 10, dim) * motion
        self.mesh = mesh = Mesh(unit * (points + shift) @ turn.T, cells)
        self.turn, self.unit, self.offset = Constant(turn), Constant(unit), Constant(offset)
        self.x = dot(SpatialCoordinate(mesh), self.turn) / self.unit - Constant(shift)
        self.fields = [self.field(), self.field()]

    def polynomial(self, degree):
        linear = dot(Constant([self.random.uniform(-1, 1) for _ in self.x]), self.x)
        return (0.3 + linear) ** degree / 3

    def field(self):
        """A Function, and the map from it to its components in the body's own frame and units."""
        family, degree = self.random.choice(
            [("P", 1), ("P", 2), ("DG", 1), ("RT", 2), ("N1curl", 2)]
        )
        if family in ("P", "DG") or self.dim == 1:
            V = FunctionSpace(self.mesh, family if family == "DG" else "P", degree)
            return interpolate(self.polynomial(3) + self.offset, V), lambda u: u, self.offset
        w = dot(self.turn, as_vector([self.polynomial(2) for _ in self.x]))
        V = FunctionSpace(self.mesh, family, degree)
        return interpolate(w, V), lambda u: dot(u, self.turn), 0

    def jet(self, f):
        for _ in range(self.random.choice([0, 0, 1, 1, 2])):
            f = dot(grad(f), self.turn) * self.unit
        return f[tuple(self.random.randrange(n) for n in f.shape)]

    def factor(self, depth, on_facets):
        if depth:
            a, b = self.factor(depth - 1, on_facets), self.factor(0, on_facets)
            return self.random.choice([a + b, a * b, (a - b) ** 2, a / 3 - b])
        mesh, unit = self.mesh, self.unit
        options = [self.jet(own(u) - zero) for u, own, zero in self.fields * 2] + [self.jet(self.x)]
        options += [CellDiameter(mesh) / unit, Circumradius(mesh) / unit]
        options += [CellVolume(mesh) / unit**self.dim]
        options += [dot(FacetNormal(mesh), self.turn)[0]] * on_facets
        return self.random.choice(options)

    def numbers(self):
        """A functional of the fields, and its Hessian applied to a field of the body twice."""
        inside, outside, a, b = (self.factor(2, k > 0) for k in range(4))
        energy = inside * dx + self.unit * (outside * ds + (avg(a) + jump(b) * jump(a)) * dS)
        energy /= self.unit**self.dim
        u, _, zero = self.fields[0]
        w = u.values - float(zero)
        return [assemble(energy), w @ assemble(derivative(derivative(energy, u), u)) @ w]


CHANGES = {
    "renumbering": ({"numbering": 1}, 1e-10),
    "rigid motion": ({"motion": 1}, 1e-9),
    "nanometres": ({"unit": 1e-9}, 1e-10),
    "light seconds": ({"unit": 3e8}, 1e-10),
    "offset": ({"offset": 1e6}, 1e-6),  # the dofs themselves keep only ten digits
}


@seeds(2)
def test_a_problem_does_not_depend_on_how_it_is_described(seed):
    expected = Body(seed).numbers()
    for name, (change, tolerance) in CHANGES.items():
        found = Body(seed, **change).numbers()
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance), name
