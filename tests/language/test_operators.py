"""Operators against NumPy and SymPy, evaluated at a point."""

import numpy as np
import pytest
import sympy

from formc import *

X = sympy.symbols("x y z")
POINT = (0.3, 0.2, 0.4)
mesh = UnitCubeMesh(1, 1, 1)
random = np.random.default_rng(0)
A, B, a, b = (random.normal(size=shape) for shape in [(3, 3), (3, 3), 3, 3])


def value(expr, on=mesh):
    settings.backend = "numpy"
    at = dirac(POINT[: on.dim], on)
    return np.reshape([assemble(expr[i] * at) for i in np.ndindex(expr.shape)], expr.shape)


ALGEBRA = {
    "product": (lambda A, B, a, b: A * B, A @ B),
    "matmul": (lambda A, B, a, b: a @ A @ b, a @ A @ b),
    "arrays": (lambda _, B, a, b: np.float64(2) * (A @ b) - A * a, 2 * A @ b - A @ a),
    "inner": (lambda A, B, a, b: inner(A, B) + a**2, (A * B).sum() + a @ a),
    "outer": (lambda A, B, a, b: outer(a, b), np.outer(a, b)),
    "cross": (lambda A, B, a, b: cross(a, b), np.cross(a, b)),
    "perp": (lambda A, B, a, b: perp(a[:2]), [-a[1], a[0]]),
    "sym": (lambda A, B, a, b: sym(A) - 2 * skew(B), (A + A.T) / 2 - B + B.T),
    "dev": (lambda A, B, a, b: dev(A), A - np.trace(A) / 3 * np.eye(3)),
    "tr": (lambda A, B, a, b: tr(A * Identity(3)), np.trace(A)),
    "det": (
        lambda A, B, a, b: det(A) / det(B[:2, 1:]),
        np.linalg.det(A) / np.linalg.det(B[:2, 1:]),
    ),
    "inv": (lambda A, B, a, b: inv(A), np.linalg.inv(A)),
    "inv 1": (lambda A, B, a, b: inv(A[:1, :1]), 1 / A[:1, :1]),
    "cofac": (lambda A, B, a, b: cofac(A), np.linalg.det(A) * np.linalg.inv(A).T),
    "transpose": (lambda A, B, a, b: transpose(A)[0] + B.T[:, -1], A[:, 0] + B[-1]),
    "stack": (lambda A, B, a, b: as_matrix([a, [1, 2, b[0]]]), [a, [1, 2, b[0]]]),
    "sum": (lambda A, B, a, b: sum([a, abs(b), -a / 2]), a / 2 + abs(b)),
}


@pytest.mark.parametrize("name", ALGEBRA)
def test_algebra_agrees_with_numpy(name):
    operation, expected = ALGEBRA[name]
    assert value(operation(*map(Constant, (A, B, a, b)))) == pytest.approx(np.array(expected))


def test_calculus_agrees_with_sympy():
    x, y, z = X
    f = sympy.Matrix([sympy.sin(x * y) / (1 + z), x**y * z, sympy.sqrt(x + y**2) * sympy.erf(z)])
    G, u = f.jacobian(X), from_sympy(f, mesh)
    M = f * sympy.Matrix([[x, y * z, x * z]])
    cases = [
        (grad(u), G),
        (nabla_grad(u), G.T),
        (div(u), G.trace()),
        (curl(u), [G[2, 1] - G[1, 2], G[0, 2] - G[2, 0], G[1, 0] - G[0, 1]]),
        (div(from_sympy(M, mesh)), [M[i, :].jacobian(X).trace() for i in range(3)]),
        (nabla_div(from_sympy(M, mesh)), [M[:, j].jacobian(X).trace() for j in range(3)]),
        (grad(grad(u[1])), sympy.hessian(f[1], X)),
        (u[2].dx(1, 2) + Dx(u[0], 0), f[2].diff(y, z) + f[0].diff(x)),
        (diff(u, SpatialCoordinate(mesh)), G),
    ]
    for found, expected in cases:
        numbers = np.array(sympy.Matrix([expected]).subs(dict(zip(X, POINT))), float)
        assert value(found) == pytest.approx(numbers.reshape(found.shape))


def test_curls_in_the_plane():
    square = UnitSquareMesh(1, 1)
    x, y = SpatialCoordinate(square)
    assert value(curl(as_vector([-y, 2 * x])), square) == pytest.approx(3)
    assert value(curl(x + 5 * y), square) == pytest.approx([5, -1])


def test_diff_by_variables_and_constants():
    F, c = variable(Constant(A)), Constant(2.0)
    assert value(diff(det(F), F)) == pytest.approx(np.linalg.det(A) * np.linalg.inv(A).T)
    assert value(diff(F * Constant(a), F)) == pytest.approx(np.einsum("ij,k->ijk", np.eye(3), a))
    assert value(diff(diff(c**3, c), c)) == pytest.approx(12)
    assert assemble(diff(c**3 * dx(mesh), c)) == pytest.approx(12)
    one, other = variable(c), variable(c)
    assert value(diff(one * other**2, one)) == pytest.approx(4)


def test_plain_numbers_stay_plain():
    assert sin(pi / 2) == 1.0 and max_value(2, 3) == 3.0
    assert isinstance(sqrt(2), float)


def test_constants_take_numbers_and_constant_expressions():
    t, dt = Constant(1), Constant(0.25)
    assert float(t.assign(t + 2 * dt)) == 1.5
    assert Constant((t, sin(dt))).values == pytest.approx([1.5, np.sin(0.25)])
    source = np.ones(2)
    c = Constant(source)
    source[0] = 5
    assert c.values.tolist() == [1, 1]
