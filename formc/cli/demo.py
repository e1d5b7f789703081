"""`formc demo`: verify four model problems against manufactured solutions."""

from argparse import Namespace, _SubParsersAction
from inspect import getdoc
from typing import Any

from formc import (
    Constant,
    Dt,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TestFunctions,
    TrialFunction,
    TrialFunctions,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    cos,
    curl,
    div,
    dot,
    ds,
    dx,
    exp,
    grad,
    inner,
    pi,
    sin,
    verify,
)
from formc.mesh import Mesh

Problem = tuple[Any, dict[str, Any]]
"""A form, and the other arguments of `verify`."""


def poisson(mesh: Mesh) -> Problem:
    """Poisson: -Δu = f, with u given on the boundary"""
    V = FunctionSpace(mesh, "P", 1)
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    a = dot(grad(u), grad(v)) * dx
    return a, {"exact": sin(pi * x) * exp(y), "pde": lambda u: -div(grad(u))}


def advection_diffusion_reaction(mesh: Mesh) -> Problem:
    """Advection, diffusion and reaction, with Dirichlet, Neumann and Robin sides"""
    V = FunctionSpace(mesh, "P", 2)
    u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    k, b = 1 + x * y, as_vector([2 + y, 1 - x])
    a = (k * dot(grad(u), grad(v)) + dot(b, grad(u)) * v + u * v) * dx + 3 * u * v * ds(4)
    return a, {
        "exact": exp(x) * cos(4 * y),
        "pde": lambda u: -div(k * grad(u)) + dot(b, grad(u)) + u,
        "dirichlet": (1, 3),
        "flux": {2: lambda u: k * grad(u), 4: lambda u, n: k * dot(grad(u), n) + 3 * u},
    }


def stokes(mesh: Mesh) -> Problem:
    """Stokes: -Δu + ∇p = f and div u = 0, with Taylor-Hood elements"""
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q), (x, y) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
    a = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    return a, {
        "exact": (curl(sin(2 * x) * cos(y)), cos(pi * x) * exp(y)),
        "pde": lambda u, p: (-div(grad(u)) + grad(p), div(u)),
    }


def heat(mesh: Mesh) -> Problem:
    """Heat: ∂u/∂t - Δu = f, stepped by Crank-Nicolson"""
    V = FunctionSpace(mesh, "P", 2)
    u, v, (x, y) = Function(V, "u"), TestFunction(V), SpatialCoordinate(mesh)
    F = (Dt(u) * v + dot(grad(u), grad(v))) * dx
    return F, {
        "exact": sin(pi * x) * exp(y) * cos(3 * Constant(0.0, "t")),
        "pde": lambda u: Dt(u) - div(grad(u)),
        "scheme": "crank-nicolson",
    }


PROBLEMS = (poisson, advection_diffusion_reaction, stokes, heat)


def add_command(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="solve four model problems and check their rates of convergence",
        description="Verify Poisson, advection-diffusion-reaction, Stokes and heat against "
        "manufactured solutions, and exit with 1 if a rate is off.",
    )
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> int:
    mesh, passed = UnitSquareMesh(4, 4), 0
    for problem in PROBLEMS:
        title, (form, statement) = getdoc(problem) or problem.__name__, problem(mesh)
        print(f"{title}\n{'=' * len(title)}\n{form}", flush=True)
        report = verify(form, **statement)
        print(report, end="\n\n", flush=True)
        passed += report.passed
    print(f"{passed} of {len(PROBLEMS)} passed.")
    return 0 if passed == len(PROBLEMS) else 1
