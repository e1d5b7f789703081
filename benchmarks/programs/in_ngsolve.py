"""The ten programs in NGSolve."""

from libraries.with_ngsolve import VERSION, configure, make_mesh  # noqa: F401
from ngsolve import *
from ngsolve.solvers import Newton

from . import FORCE, REACTION, STEP, WAVE

SOLVERS = {
    ("poisson", 2): ["sparsecholesky", "h1amg"],
    ("poisson", 3): ["h1amg"],
    ("elasticity", 3): ["sparsecholesky", "bddc"],
    ("navier_stokes", 2): ["umfpack"],
}
DEFAULT_SOLVER = "sparsecholesky"
LOAD = CF((y, 0, -1))


def size(w):
    return Integrate(InnerProduct(w, w), w.space.mesh, order=4) ** 0.5


def lagrange(mesh, degree, space=H1):
    return space(mesh, order=degree, dirichlet="wall", wb_withedges=False)


def linear(V, a, L, solver):
    a, w = BilinearForm(a, symmetric=True), GridFunction(V)
    if solver == "h1amg" and V.globalorder > 1:
        preconditioner = Preconditioner(a, "bddc", coarsetype="h1amg")
    elif solver != "sparsecholesky":
        preconditioner = Preconditioner(a, solver)
    a.Assemble()
    if solver == "sparsecholesky":
        inverse = a.mat.Inverse(V.FreeDofs(), inverse=solver)
    else:
        options = {"precision": 1e-10, "maxsteps": 5000, "printrates": False}
        inverse = CGSolver(a.mat, preconditioner.mat, **options)
    w.vec.data = inverse * LinearForm(L).Assemble().vec
    return w


def poisson(mesh, degree, solver, shift=0):
    u, v = (V := lagrange(mesh, degree)).TnT()
    a = grad(u) * grad(v) - shift * u * v if shift else grad(u) * grad(v)
    return size(linear(V, a * dx, v * dx, solver))


def helmholtz(mesh, degree, solver):
    return poisson(mesh, degree, solver, WAVE)


def elasticity(mesh, degree, solver):
    u, v = (V := lagrange(mesh, degree, VectorH1)).TnT()
    a = 2 * InnerProduct(Sym(grad(u)), Sym(grad(v))) + 4 * div(u) * div(v)
    return size(linear(V, a.Compile() * dx, LOAD * v * dx, solver))


def neo_hookean(mesh, degree, solver):
    u = (V := lagrange(mesh, degree, VectorH1)).TrialFunction()
    F, w, a = Id(3) + grad(u), GridFunction(V), BilinearForm(V, symmetric=True)
    energy = (Trace(F.trans * F) - 3) / 2 - log(Det(F)) + 2 * log(Det(F)) ** 2 - 2 * LOAD * u
    a += Variation(energy.Compile() * dx)
    Newton(a, w, inverse=solver, maxerr=1e-9, printing=False)
    return size(w)


def maxwell(mesh, degree, solver):
    u, v = (V := HCurl(mesh, order=degree - 1, dirichlet="wall")).TnT()
    exact = dx(bonus_intorder=2)
    return size(linear(V, curl(u) * curl(v) * dx + u * v * exact, LOAD * v * exact, solver))


def flow(mesh, degree):
    """A tiny mass term fixes the constant of the pressure, which is cheaper than a multiplier."""
    W = VectorH1(mesh, order=degree, dirichlet="wall") * H1(mesh, order=degree - 1)
    (u, p), (v, q) = W.TnT()
    a = InnerProduct(grad(u), grad(v)) - p * div(v) - q * div(u) - 1e-9 * p * q
    return W, a, FORCE * y**2 * v[0], grad(u) * u * v


def stokes(mesh, degree, solver):
    W, a, L, _ = flow(mesh, degree)
    return size(linear(W, a * dx, L * dx(bonus_intorder=2), solver).components[0])


def navier_stokes(mesh, degree, solver):
    W, a, L, inertia = flow(mesh, degree)
    w, F = GridFunction(W), BilinearForm((a + inertia - L).Compile() * dx(bonus_intorder=1))
    Newton(F, w, inverse=solver, maxerr=1e-8, printing=False)
    return size(w.components[0])


def heat(mesh, degree, solver):
    u, v = (V := lagrange(mesh, degree)).TnT()
    a = BilinearForm((u * v + STEP * grad(u) * grad(v)) * dx, symmetric=True).Assemble()
    mass, load = BilinearForm(u * v * dx).Assemble(), LinearForm(STEP * v * dx).Assemble()
    w, inverse = GridFunction(V), a.mat.Inverse(V.FreeDofs(), inverse=solver)
    for _ in range(100):
        w.vec.data = inverse * (mass.mat * w.vec + load.vec).Evaluate()
    return size(w)


def allen_cahn(mesh, degree, solver):
    u, v = (V := lagrange(mesh, degree)).TnT()
    w, old = GridFunction(V), GridFunction(V)
    F = (u - old) / STEP * v + grad(u) * grad(v) - v + REACTION * (u**3 - u) * v
    a = BilinearForm(F.Compile() * dx(bonus_intorder=2), symmetric=True)
    for _ in range(40):
        old.vec.data = w.vec
        Newton(a, w, inverse=solver, maxerr=1e-9, printing=False)
    return size(w)
