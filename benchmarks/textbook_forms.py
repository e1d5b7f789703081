"""Right forms from the textbooks, term by term, for mutation.py.

Each function returns the terms of a residual and the other arguments of `verify`. Some state their
loads in `pde` and `flux`, and some make them from the exact solution, as students do both.
"""

# ruff: noqa: E731

from typing import NamedTuple

from formc import *


class Term(NamedTuple):
    """`right` lists the changes after which the form is still a right method, by theory.

    After those in `open` it is consistent, but theory promises neither stability nor rates.
    """

    integrand: object
    measure: object
    right: str = ""
    open: str = ""


def square():
    mesh = UnitSquareMesh(4, 4)
    mesh.mark_cells("left", lambda x: x[0] < 0.5)
    mesh.mark_cells("right", lambda x: x[0] > 0.5)
    mesh.mark_facets("middle", lambda x: abs(x[0] - 0.5) < 1e-9)
    return mesh


def line():
    mesh = UnitIntervalMesh(8)
    mesh.mark_cells("left", lambda x: x[0] < 0.5)
    return mesh


mesh = square()
x, y = SpatialCoordinate(mesh)
n, h, t, I = FacetNormal(mesh), CellDiameter(mesh), Constant(0.0, "t"), Identity(2)
exact, f, g = sin(2 * x + 1) * exp(y), cos(x + y), 2 + x * y
force, traction = as_vector([y + 1, cos(x)]), as_vector([1 + y, 2])
displacement = as_vector([sin(x + y), x * exp(y)]) / 10
vortex = curl(sin(2 * x + 1) * cos(y)), cos(pi * x) * exp(y)
b = as_vector([1 + y, 0.5])
k2 = interpolate(conditional(x < 0.5, 1, 10), FunctionSpace(mesh, "DG", 0))
kink = conditional(x < 0.5, 10, 1) * sin(x - 0.5) * exp(y)

FORMS = []


def textbook(function):
    FORMS.append(function)
    return function


def lap(u):
    return div(grad(u))


def dn(u):
    return dot(grad(u), n)


def eps(u):
    return sym(grad(u))


def space(family, degree, vector=False, on=mesh):
    return (VectorFunctionSpace if vector else FunctionSpace)(on, family, degree)


def unknown(*spaces):
    """The fields of the unknown, and then those of the test function."""
    if len(spaces) == 1:
        return Function(spaces[0], "u"), TestFunction(spaces[0])
    W = spaces[0] * spaces[1]
    return *split(Function(W)), *TestFunctions(W)


def scalar(degree=1):
    return unknown(space("P", degree))


def taylor_hood():
    return unknown(space("P", 2, True), space("P", 1))


# Second-order scalar problems


@textbook
def poisson():
    u, v = scalar()
    terms = [Term(dot(grad(u), grad(v)), dx), Term(-f * v, dx)]
    return terms, {"exact": exact, "pde": lambda u: -lap(u) - f}


@textbook
def poisson_with_a_manufactured_load():
    u, v = scalar(2)
    terms = [Term(dot(grad(u), grad(v)), dx), Term(lap(exact) * v, dx), Term(-dn(exact) * v, ds(2))]
    return terms, {"exact": exact, "pde": lambda u: -lap(u), "dirichlet": (1, 3, 4), "flux": grad}


@textbook
def neumann_and_robin():
    (u, v), k = scalar(), 1 + x * y
    terms = [Term(k * dot(grad(u), grad(v)), dx), Term(-f * v, dx), Term(-g * v, ds(2))]
    terms += [Term(3 * u * v, ds(4)), Term(-6 * v, ds(4))]
    flux = {2: lambda u: k * dn(u) - g, 4: lambda u: k * dn(u) + 3 * (u - 2)}
    pde = lambda u: -div(k * grad(u)) - f
    return terms, {"exact": exact, "pde": pde, "dirichlet": (1, 3), "flux": flux}


@textbook
def anisotropic_diffusion():
    (u, v), K = scalar(), as_matrix([[2, x], [x, 1 + y]])
    terms = [Term(dot(K * grad(u), grad(v)), dx), Term(u * v, dx), Term(-f * v, dx)]
    pde, flux = (lambda u: u - div(K * grad(u)) - f), (lambda u: K * grad(u))
    return terms, {"exact": exact, "pde": pde, "dirichlet": None, "flux": flux}


@textbook
def helmholtz():
    u, v = scalar(2)
    terms = [Term(dot(grad(u), grad(v)), dx), Term(-30 * u * v, dx), Term(-f * v, dx)]
    return terms, {"exact": exact, "pde": lambda u: lap(u) + 30 * u + f}


@textbook
def crouzeix_raviart():
    u, v = unknown(space("CR", 1))
    terms = [Term(dot(grad(u), grad(v)), dx), Term(-f * v, dx)]
    return terms, {"exact": exact, "pde": lambda u: -lap(u) - f}


@textbook
def axisymmetric_conduction():
    u, v = scalar()
    terms = [Term(2 * pi * x * dot(grad(u), grad(v)), dx), Term(-2 * pi * x * f * v, dx)]
    terms += [Term(2 * pi * x * (u - 1) * v, ds(4))]
    pde = lambda u: -(x * u.dx(0)).dx(0) / x - u.dx(1, 1) - f
    flux = {4: lambda u: dn(u) + u - 1}
    return terms, {"exact": cos(x) * exp(y), "pde": pde, "dirichlet": (2, 3), "flux": flux}


@textbook
def two_materials_by_tags():
    u, v = scalar()
    terms = [Term(dot(grad(u), grad(v)), dx("left")), Term(10 * dot(grad(u), grad(v)), dx("right"))]
    pde = {"left": lambda u: -lap(u) - f, "right": lambda u: -div(10 * grad(u))}
    return [*terms, Term(-f * v, dx("left"))], {"exact": kink, "pde": pde}


@textbook
def two_materials_by_a_coefficient():
    u, v = scalar(2)
    terms = [Term(k2 * dot(grad(u), grad(v)), dx), Term(u * v, dx), Term(-f * v, dx)]
    return terms, {"exact": kink, "pde": lambda u: u - div(k2 * grad(u)) - f, "unknown": u}


# Advection


@textbook
def advection_diffusion_reaction():
    u, v = scalar()
    terms = [Term(dot(grad(u), grad(v)), dx), Term(dot(b, grad(u)) * v, dx), Term(u * v, dx)]
    pde = lambda u: -lap(u) + dot(b, grad(u)) + u - f
    return [*terms, Term(-f * v, dx)], {"exact": exact, "pde": pde}


@textbook
def conservative_advection():
    (u, v), c = scalar(), as_vector([1 + x, 0.5])
    terms = [Term(dot(grad(u), grad(v)), dx), Term(-u * dot(c, grad(v)), dx), Term(-f * v, dx)]
    terms += [Term(dot(c, n) * u * v, ds(2))]
    pde = lambda u: div(c * u - grad(u)) - f
    return terms, {"exact": exact, "pde": pde, "dirichlet": (1, 3, 4), "flux": grad}


def stabilised(weight):
    (u, v), kappa = scalar(), 1e-3
    pde = lambda u: -kappa * lap(u) + dot(b, grad(u)) + u - f
    terms = [Term(kappa * dot(grad(u), grad(v)), dx), Term(dot(b, grad(u)) * v, dx)]
    terms += [Term(u * v, dx), Term(-f * v, dx)]
    # Galerkin's method is consistent and stable as h tends to zero, with any share of this term.
    terms += [Term(h / 4 * pde(u) * weight(v), dx, right="factor", open="tag dropped")]
    return terms, {"exact": exact, "pde": pde}


@textbook
def streamline_upwind_petrov_galerkin():
    return stabilised(lambda v: dot(b, grad(v)))


@textbook
def galerkin_with_least_squares():
    return stabilised(lambda v: dot(b, grad(v)) + v)


@textbook
def continuous_interior_penalty():
    u, v = scalar()
    terms = [Term(dot(b, grad(u)) * v, dx), Term(u * v, dx), Term(-f * v, dx)]
    penalty = avg(h) ** 2 / 50 * jump(grad(u), n) * jump(grad(v), n)
    terms += [Term(penalty, dS, right="factor", open="tag dropped")]
    return terms, {"exact": exact, "pde": lambda u: dot(b, grad(u)) + u - f, "dirichlet": (1, 3)}


@textbook
def upwind_dg():
    u, v = unknown(space("DG", 1))
    terms = [Term(-u * dot(b, grad(v)), dx), Term(dot(avg(b * u), jump(v, n)), dS)]
    terms += [Term(abs(dot(b, n))("+") / 2 * jump(u) * jump(v), dS, "factor", "tag dropped")]
    terms += [Term(dot(b, n) * u * v, ds((2, 4))), Term(dot(b, n) * exact * v, ds((1, 3)))]
    terms += [Term(-div(b * exact) * v, dx)]
    return terms, {"exact": exact, "pde": lambda u: div(b * u)}


# Weak boundary conditions and interior penalties


def nitsche_terms(u, v, symmetry=1, k=1):
    return [
        Term(-k * dn(u) * v, ds),
        Term(-symmetry * k * dn(v) * u, ds),
        Term(20 * k / h * u * v, ds),
        Term(symmetry * k * dn(v) * exact, ds),
        Term(-20 * k / h * exact * v, ds),
    ]


def penalty_terms(u, v, symmetry=1):
    # Any multiple of the symmetry term is consistent; but for 1 the L2 rate is not promised.
    return [
        Term(-dot(avg(grad(u)), jump(v, n)), dS),
        Term(-symmetry * dot(avg(grad(v)), jump(u, n)), dS, open="sign factor tag dropped"),
        Term(20 / avg(h) * jump(u) * jump(v), dS, "factor", "tag dropped" * (symmetry < 0)),
    ]


@textbook
def nitsche():
    u, v = scalar()
    terms = [Term(dot(grad(u), grad(v)), dx), Term(lap(exact) * v, dx), *nitsche_terms(u, v)]
    return terms, {"exact": exact, "pde": lambda u: -lap(u), "weak": True}


@textbook
def symmetric_interior_penalty():
    u, v = unknown(space("DG", 1))
    terms = [Term(dot(grad(u), grad(v)), dx), Term(lap(exact) * v, dx)]
    return terms + penalty_terms(u, v) + nitsche_terms(u, v), {
        "exact": exact,
        "pde": lambda u: -lap(u),
    }


@textbook
def nonsymmetric_interior_penalty():
    u, v = unknown(space("DG", 1))
    terms = [Term(dot(grad(u), grad(v)), dx), Term(lap(exact) * v, dx)]
    terms += penalty_terms(u, v, -1) + nitsche_terms(u, v, -1)
    return terms, {"exact": exact, "pde": lambda u: -lap(u)}


@textbook
def weighted_interior_penalty():
    u, v = unknown(space("DG", 1))
    k = 2 * k2("+") * k2("-") / (k2("+") + k2("-"))
    terms = [Term(k2 * dot(grad(u), grad(v)), dx), Term(div(k2 * grad(exact)) * v, dx)]
    terms += [term._replace(integrand=k * term.integrand) for term in penalty_terms(u, v)]
    return terms + nitsche_terms(u, v, k=k2), {"exact": exact, "pde": lambda u: -div(k2 * grad(u))}


# Nonlinear problems


@textbook
def nonlinear_diffusion():
    u, v = scalar()
    terms = [Term((1 + u**2) * dot(grad(u), grad(v)), dx), Term(-f * v, dx)]
    return terms, {"exact": exact, "pde": lambda u: -div((1 + u**2) * grad(u)) - f}


@textbook
def minimal_surface():
    u, v = scalar()
    flux = lambda u: grad(u) / sqrt(1 + dot(grad(u), grad(u)))
    terms = [Term(dot(flux(u), grad(v)), dx), Term(-f * v, dx)]
    return terms, {"exact": exact / 5, "pde": lambda u: -div(flux(u)) - f}


@textbook
def radiation():
    u, v = scalar()
    terms = [Term(dot(grad(u), grad(v)), dx), Term(u**4 * v, ds(2)), Term(-16 * v, ds(2))]
    flux = lambda u: dn(u) + u**4 - 16
    return terms, {"exact": exact, "pde": lambda u: -lap(u), "dirichlet": (1, 3, 4), "flux": flux}


# Solids


@textbook
def elasticity():
    u, v = unknown(space("P", 1, True))
    stress = lambda u: 2 * eps(u) + 3 * div(u) * I
    terms = [Term(2 * inner(eps(u), eps(v)), dx), Term(3 * div(u) * div(v), dx)]
    terms += [Term(-dot(force, v), dx), Term(-dot(traction, v), ds(2))]
    flux = {(3, 4): stress, 2: lambda u: stress(u) * n - traction}
    pde = lambda u: -div(stress(u)) - force
    return terms, {"exact": displacement, "pde": pde, "dirichlet": 1, "flux": flux}


@textbook
def neo_hooke():
    u, v = unknown(space("P", 1, True))
    shear = lambda u: I + grad(u) - inv(I + grad(u)).T
    bulk = lambda u: 2 * ln(det(I + grad(u))) * inv(I + grad(u)).T
    terms = [Term(inner(shear(u), grad(v)), dx), Term(inner(bulk(u), grad(v)), dx)]
    pde = lambda u: -div(shear(u) + bulk(u)) - force
    return [*terms, Term(-dot(force, v), dx)], {"exact": displacement, "pde": pde}


@textbook
def beam_on_a_foundation():
    beam = line()
    (u, v), (s,) = unknown(space("Hermite", 3, on=beam)), SpatialCoordinate(beam)
    terms = [
        Term((1 + s) * u.dx(0, 0) * v.dx(0, 0), dx),
        Term(5 * u * v, dx),
        Term(-cos(s) * v, dx),
    ]
    pde = lambda u: ((1 + s) * u.dx(0, 0)).dx(0, 0) + 5 * u - cos(s)
    return terms, {"exact": sin(3 * s), "pde": pde}


# Mixed problems. A constraint without a source says the same with any factor.

ANY_FACTOR = "sign factor"


def flow(viscous, more=lambda u, v: [], convection=lambda u: 0 * u):
    u, p, v, q = taylor_hood()
    terms = [Term(viscous(u, v), dx), Term(-p * div(v), dx), Term(-q * div(u), dx, ANY_FACTOR)]
    pde = lambda u, p: (-lap(u) + convection(u) + grad(p) - force, div(u))
    return [*terms, Term(-dot(force, v), dx), *more(u, v)], {"exact": vortex, "pde": pde}


def gradients(u, v):
    return inner(grad(u), grad(v))


@textbook
def stokes():
    return flow(gradients)


@textbook
def stokes_with_the_symmetric_gradient():
    return flow(lambda u, v: 2 * inner(eps(u), eps(v)))


@textbook
def stokes_with_grad_div():
    return flow(
        gradients,
        lambda u, v: [Term(div(u) * div(v) / 4, dx, "factor tag dropped", "measure")],
    )


@textbook
def navier_stokes():
    return flow(gradients, lambda u, v: [Term(dot(grad(u) * u, v), dx)], lambda u: grad(u) * u)


@textbook
def skew_symmetric_navier_stokes():
    def halves(u, v):
        return [Term(dot(grad(u) * u, v) / 2, dx), Term(-dot(grad(v) * u, u) / 2, dx)]

    return flow(gradients, halves, lambda u: grad(u) * u)


@textbook
def pressure_stabilised_stokes():
    u, p, v, q = unknown(space("P", 1, True), space("P", 1))
    terms = [Term(gradients(u, v), dx), Term(-p * div(v), dx), Term(-dot(force, v), dx)]
    terms += [Term(q * div(u), dx, "factor")]
    terms += [Term(h**2 / 12 * dot(grad(p) - force, grad(q)), dx, "factor")]
    return terms, {"exact": vortex, "pde": lambda u, p: (-lap(u) + grad(p) - force, div(u))}


@textbook
def mixed_darcy():
    (u, p, v, q), k = unknown(space("RT", 1), space("DG", 0)), 1 + x
    terms = [Term(dot(u, v) / k, dx), Term(-p * div(v), dx), Term(q * div(u), dx), Term(-f * q, dx)]
    terms += [Term(g * dot(v, n), ds(2))]
    return terms, {
        "exact": (-k * grad(exact), exact),
        "pde": lambda u, p: (u / k + grad(p), div(u) - f),
        "dirichlet": (1, 3),
        "flux": {2: lambda u, p: ((g - p) * n, 0), 4: lambda u, p: (-p * n, 0)},
    }


@textbook
def maxwell():
    u, v = unknown(space("N1curl", 1))
    terms = [Term(curl(u) * curl(v), dx), Term(dot(u, v), dx), Term(-dot(force, v), dx)]
    return terms, {"exact": displacement, "pde": lambda u: curl(curl(u)) + u - force}


@textbook
def mixed_biharmonic():
    u, w, v, z = unknown(space("P", 1), space("P", 1))
    terms = [Term(dot(grad(u), grad(v)), dx), Term(-w * v, dx), Term(dot(grad(w), grad(z)), dx)]
    pde = lambda u, w: (-lap(u) - w, -lap(w) - f)
    return [*terms, Term(-f * z, dx)], {"exact": (exact, -lap(exact)), "pde": pde}


# Evolution


@textbook
def heat():
    (u, v), k, source = scalar(), 1 + t, conditional(t < 0.25, f, 0)
    terms = [Term(Dt(u) * v, dx), Term(k * dot(grad(u), grad(v)), dx), Term(-source * v, dx)]
    pde = lambda u: Dt(u) - div(k * grad(u)) - source
    return terms, {"exact": exact * cos(t), "pde": pde, "scheme": "crank-nicolson"}


@textbook
def damped_wave():
    u, v = scalar()
    terms = [Term(Dt(Dt(u)) * v, dx), Term(dot(grad(u), grad(v)), dx), Term(Dt(u) * v, ds(2))]
    return terms, {
        "exact": sin(x + y - 2 * t),
        "pde": lambda u: Dt(Dt(u)) - lap(u),
        "dirichlet": (1, 3, 4),
        "flux": lambda u: dn(u) + Dt(u),
    }


@textbook
def allen_cahn():
    u, v = scalar()
    terms = [Term(Dt(u) * v, dx), Term(dot(grad(u), grad(v)), dx), Term((u**3 - u) * v, dx)]
    pde = lambda u: Dt(u) - lap(u) + u**3 - u
    return terms, {"exact": exact * cos(t) / 3, "pde": pde, "dirichlet": None, "flux": grad}
