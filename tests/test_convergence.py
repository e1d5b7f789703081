"""The orders of convergence that theory promises, on meshes with shuffled numbering."""

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc import *


def orders(errors_on, dim, n):
    coarse = shuffled_mesh(dim, n, seed=1).refine()
    return np.log2(np.divide(errors_on(coarse), errors_on(coarse.refine())))


@pytest.mark.parametrize(
    "dim, degree", [(dim, k) for dim in (1, 2, 3) for k in range(1, 5 if dim < 3 else 4)]
)
def test_lagrange_has_orders_k_plus_1_and_k(dim, degree):
    def errors_on(mesh):
        V, x, n = FunctionSpace(mesh, "P", degree), SpatialCoordinate(mesh), FacetNormal(mesh)
        u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
        exact = sin(2 * x[0] + 1) * exp(sum(x) / 2)
        L = -div(grad(exact)) * v * dx + dot(grad(exact), n) * v * ds(2)
        bc = DirichletBC(V, exact, tuple(tag for tag in range(1, 2 * dim + 1) if tag != 2))
        solve(dot(grad(u), grad(v)) * dx == L, uh, bcs=bc)
        return errornorm(exact, uh, "L2"), errornorm(exact, uh, "H1")

    assert orders(errors_on, dim, 6 - dim - (dim == 3)) == pytest.approx(
        [degree + 1, degree], abs=0.15
    )


def test_taylor_hood_has_orders_3_and_2():
    def errors_on(mesh):
        W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
        (u, p), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
        velocity, pressure = curl(sin(2 * x) * cos(y)), 5 * cos(pi * x) * exp(y)
        a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
        L = dot(grad(pressure) - div(grad(velocity)), v) * dx
        w = Function(W)
        solve(a == L, w, bcs=[DirichletBC(W.sub(0), velocity, "on_boundary"), ZeroMean(W.sub(1))])
        return errornorm(velocity, w.sub(0)), errornorm(pressure, w.sub(1))

    velocity, pressure = orders(errors_on, 2, 8)
    assert velocity > 2.9 and pressure == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("boxes", [False, True])
@pytest.mark.parametrize("degree", [4, 7])
@pytest.mark.parametrize("f", [sin, lambda s: 1 / (3 + s)], ids=["function", "quotient"])
def test_a_simple_load_keeps_the_accuracy_of_a_high_degree(boxes, degree, f):
    mesh = UnitSquareMesh(2, 2, quadrilateral=boxes)
    V, exact = FunctionSpace(mesh, "P", degree), f(sum(SpatialCoordinate(mesh)))
    # No member of the space is nearer than the projection.
    assert errornorm(exact, project(exact, V)) < errornorm(exact, interpolate(exact, V))
