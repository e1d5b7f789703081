import numpy as np
import pytest

from formc import *
from formc.language.by_parts import VALUE, by_parts


def reassembled(form, v):
    """The form again, from its parts. It must have no tagged cell integrals."""

    def paired(trace, factor):
        test = v.dx(*trace.derivative)
        return inner(factor, test if trace.side is None else test("+-"[trace.side]))

    parts = by_parts(form)
    total = sum(inner(residual, v) * dx for residual in parts.cells.values())
    for fluxes in parts.fluxes.values():
        for term in (paired(*item) for item in fluxes.items()):
            total += term * ds + (term("+") + term("-")) * dS
    for region, factors in parts.facets.items():
        measure = ds if region.kind == "exterior_facet" else dS
        total += sum(paired(*item) for item in factors.items()) * measure(region.tags)
    return total


def advection_diffusion(mesh):
    V = FunctionSpace(mesh, "DG", 2)
    u, v, (x, y), n = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh), FacetNormal(mesh)
    cell = (1 + x * y) * dot(grad(u), grad(v)) - u * v.dx(1)
    return cell * dx + 2 * u * v * ds(2) - dot(avg(grad(v)), jump(u, n)) * dS, v


def plate(mesh):
    V = FunctionSpace(mesh, "P", 3)
    u, v, x = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    return (1 + x[0] ** 2) * inner(grad(grad(u)), grad(grad(v))) * dx, v


def navier_stokes(mesh):
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w = Function(W)
    w.values[:] = np.random.default_rng(0).random(W.dim())
    (u, p), (v, q) = split(w), TestFunctions(W)
    F = inner(sym(grad(u)), grad(v)) + dot(grad(u) * u, v) - p * div(v) + q * div(u)
    return F * dx, TestFunction(W)


@pytest.mark.parametrize("problem", [advection_diffusion, plate, navier_stokes])
def test_the_parts_add_up_to_the_form(problem):
    form, v = problem(UnitSquareMesh(2, 2))
    difference = assemble(form) - assemble(reassembled(form, v))
    assert abs(difference).max() < 1e-11 * abs(assemble(form)).max()


def test_each_region_has_its_own_residual_and_flux():
    mesh = UnitIntervalMesh(2)
    V = FunctionSpace(mesh, "P", 1)
    u, v, n = TrialFunction(V), TestFunction(V), FacetNormal(mesh)
    parts = by_parts(u.dx(0) * v.dx(0) * dx("left") + 3 * v * dx)
    left, everywhere = dx("left").region, dx.region
    assert parts.cells == {left: -u.dx(0, 0), everywhere: from_sympy(3, mesh)}
    assert parts.fluxes == {left: {VALUE: u.dx(0) * n[0]}, everywhere: {}}
    assert parts.cells[left].arguments == u.arguments
    assert parts.cells[everywhere].arguments == ()


def test_every_term_needs_the_test_function():
    V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    f, v = Function(V), TestFunction(V)
    with pytest.raises(FormError, match="derivative"):
        by_parts(f**2 * dx)
    with pytest.raises(FormError, match="lacks the test function"):
        by_parts((v + f) * dx)
