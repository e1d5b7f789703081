"""The textbook code gives what the optimised kernel gives, and reads like the form."""

import numpy as np
import pytest
from entitywise import ELEMENTS, HOSTILE, every_measure
from random_forms import RandomForms, form_of

from formc import *

slow = pytest.mark.slow


def functions(compiled, language):
    namespace = {}
    exec(compiled.source(language), namespace)
    return [function for name, function in namespace.items() if name.startswith("form_")]


def argument(slot, task, random):
    if slot.role == "vertices":
        chart = task.charts[slot.side]
        nodes = chart.element.nodes @ chart.cell.vertices
        nodes = nodes + 0.04 * random.normal(size=nodes.shape) * (not chart.parallel)
        turned = np.eye(chart.cell.dim, slot.shape[1]) + 0.2 * random.normal(
            size=(chart.cell.dim, slot.shape[1])
        )
        return nodes @ turned * [-1, 1, 1][: slot.shape[1]] + 0.02 * random.normal(
            size=slot.shape
        ) * (not chart.parallel)
    if slot.role == "point":
        X = random.dirichlet(np.ones(task.cell.dim + 1))[1:]
        return task.cell.corner_weights(X)[None]
    return -np.ones((1, 1)) if slot.role == "orientation" else random.uniform(0.01, 0.1, slot.shape)


def assert_same(form):
    compiled, random = compile_form(form), np.random.default_rng(0)
    both = zip(functions(compiled, "textbook"), functions(compiled, "numpy"), strict=True)
    for binding, (textbook, kernel) in zip(compiled._unit.bindings, both, strict=True):
        task = binding.program.task
        arguments = [argument(slot, task, random) for slot in binding.program.slots]
        if task.on_facets:
            arguments.append([random.integers(len(task.frames(k))) for k in range(task.num_sides)])
        if task.num_sides == 2:  # The two cells must share the facet.
            plus, minus = (list(task.frames(k)[arguments[-1][k]]) for k in range(2))
            if task.is_affine and task.cell.is_simplex:
                arguments[1][minus] = arguments[0][plus]
                apex = task.cell.opposite(tuple(minus))
                inner = arguments[0][task.cell.opposite(tuple(plus))]
                arguments[1][apex] = 2.1 * arguments[0][plus[0]] - 1.1 * inner
        expected = kernel(*arguments)
        assert (
            np.abs(textbook(*arguments) - expected).max() <= 1e-10 * np.abs(expected).max() + 1e-12
        )


@pytest.mark.parametrize(
    "element", [e if e[1] in ("P", "BDM") else pytest.param(e, marks=slow) for e in ELEMENTS]
)
def test_every_measure(element):
    assert_same(every_measure(*element))


@slow
@pytest.mark.parametrize("seed", range(18))
def test_random_forms(seed):
    assert_same(form_of(RandomForms(seed).terms(seed % 3, smooth=True)))


MESHES = {
    "quadrilateral": lambda: quadrilateral,
    "curved": lambda: UnitDiskMesh(1, degree=2),
    "hexahedron": lambda: hexahedron,
    "parallelogram": lambda: UnitSquareMesh(1, 2, quadrilateral=True),
    "sphere": lambda: UnitIcosahedralSphereMesh(0),
    "curved sphere": lambda: UnitIcosahedralSphereMesh(0, degree=2),
}


@pytest.mark.parametrize(
    "name", [n if n == "curved" else pytest.param(n, marks=slow) for n in MESHES]
)
def test_cells_that_are_not_straight_simplices(name):
    mesh = MESHES[name]()
    W = FunctionSpace(mesh, "RT", 1) * FunctionSpace(mesh, "P", 1 + (name != "hexahedron"))
    (s, u), (r, v), f = TrialFunctions(W), TestFunctions(W), Function(W)
    x, n, size = SpatialCoordinate(mesh), FacetNormal(mesh), CellDiameter(mesh) + CellVolume(mesh)
    form = (dot(s, r) * x[0] + div(s) * v + size * div(grad(u)) * v * f.sub(1)) * dx
    form += dot(grad(u), n) * dot(r, n) * FacetArea(mesh) * ds
    if "sphere" in name:
        form += dot(cross(CellNormal(mesh), s), r) * div(CellNormal(mesh)) * dx
    assert_same(form)


def test_rules_that_are_asked_for_and_a_hyperelastic_tangent():
    V = VectorFunctionSpace(triangle, "P", 2)
    u, du, v = Function(V), TrialFunction(V), TestFunction(V)
    F = variable(Identity(2) + grad(u))
    energy = inner(F, F) / 2 - ln(det(F))
    lumped = dot(du, v) * dx(scheme="vertex") + div(du) * div(v) * dx(degree=0)
    assert_same(derivative(derivative(energy * dx, u), u) + lumped)
    assert_same(inner(diff(energy, F) + dev(sym(F)) * cofac(F) - skew(F).T, grad(v)) * dx)


def test_it_is_named_from_the_form():
    V = FunctionSpace(triangle, "P", 1)
    u, v, kappa, source = TrialFunction(V), TestFunction(V), Constant(2.0), Function(V)
    text = compile_form((kappa * dot(grad(u), grad(v)) + source * u * v) * dx).source("textbook")
    assert "A[i, j] += weight * abs(detJ) * kappa * np.dot(grad_u, grad_v)" in text
    assert "source = source_dofs @ phi_P1" in text


def test_names_stay_text():
    V = FunctionSpace(triangle, "P", 1)
    names = [*HOSTILE, "J", "np", "RULE", "i", "P1_basis", "phi_P1", "grad_v", "x_dofs"]
    factors = [Function(V, name) * Constant(1, name) for name in names]
    assert_same(sum(factors) * TestFunction(V).dx(0) * dx)


@pytest.mark.parametrize("name", ["P1_basis", "P1_gradients", "RULE"])
def test_a_name_hides_no_definition(name):
    V = FunctionSpace(triangle, "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    assert_same((Constant(2.0, name) * u.dx(0) * v + Function(V, name) * u * v) * dx)
