"""Nearly incompressible elasticity: linear elements lock, and a mixed method does not.

    -div(2 μ ε(u) + λ div(u) I) = f,    u = 0 on the boundary

As Poisson's ratio nears 1/2, λ grows without bound and forces div u to zero. On this mesh no
piecewise linear field but zero can comply, so the computed body hardly moves. With the pressure
p = -λ div u as an unknown of its own, the error does not depend on λ.
"""

from formc import *

mesh = UnitSquareMesh(16, 16)
x, y = SpatialCoordinate(mesh)
mu, lam = Constant(1.0), Constant(1.0)


def epsilon(u):
    return sym(grad(u))


exact = curl((sin(pi * x) * sin(pi * y)) ** 2)  # free of divergence, so right for every λ
f = -div(2 * mu * epsilon(exact))


def displacement_method():
    V = VectorFunctionSpace(mesh, "P", 1)
    u, v = TrialFunction(V), TestFunction(V)
    a = (2 * mu * inner(epsilon(u), epsilon(v)) + lam * div(u) * div(v)) * dx
    uh = Function(V)
    solve(a == dot(f, v) * dx, uh, bcs=DirichletBC(V, (0, 0), "on_boundary"))
    return uh


def mixed_method():
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (2 * mu * inner(epsilon(u), epsilon(v)) - p * div(v) - q * div(u) - p * q / lam) * dx
    w = Function(W)
    solve(a == dot(f, v) * dx, w, bcs=DirichletBC(W.sub(0), (0, 0), "on_boundary"))
    return w.subfunctions[0]


errors = {}
print("Poisson's ratio   relative error: displacement     mixed")
for nu in (0.3, 0.49, 0.499, 0.49999):
    lam.assign(2 * mu * nu / (1 - 2 * nu))
    locked, mixed = displacement_method(), mixed_method()
    errors[nu] = [errornorm(exact, uh) / norm(exact) for uh in (locked, mixed)]
    print(f"{nu:<15} {errors[nu][0]:30.2%} {errors[nu][1]:9.2%}")
