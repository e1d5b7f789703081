"""The classical iterations on the five-point Laplacian, beside their theoretical rates.

P1 elements on a grid of right triangles give that stencil, whose eigenvalues are known:
4 - 2 cos(iπh) - 2 cos(jπh). A rate is the factor by which one iteration shrinks the residual. Power
and inverse iteration then find the two ends of the spectrum.
"""

import numpy as np

from formc import *

n = 32
V = FunctionSpace(UnitSquareMesh(n, n), "P", 1)
u, v, bc = TrialFunction(V), TestFunction(V), DirichletBC(V, 0, "on_boundary")
a, (x, y) = dot(grad(u), grad(v)) * dx, SpatialCoordinate(V.mesh())

rho = np.cos(np.pi / n)  # the spectral radius of Jacobi's method
kappa = (1 + rho) / (1 - rho)  # the condition number
omega = 2 / (1 + np.sin(np.pi / n))  # the best factor for SOR
methods = {
    Solver("jacobi", rtol=1e-9): rho,
    Solver("steepest-descent", rtol=1e-9): (kappa - 1) / (kappa + 1),
    Solver("gauss-seidel", rtol=1e-9): rho**2,
    Solver("sor", omega=omega, rtol=1e-9): omega - 1,
    Solver("cg", "none", rtol=1e-9): (kappa**0.5 - 1) / (kappa**0.5 + 1),
    Solver("multigrid", rtol=1e-9): np.nan,  # Theory says only that h does not matter.
}

reports, rates = {}, {}
print(f"{'method':18}iterations    rate  theory")
for solver, theory in methods.items():
    report = reports[solver.method] = solve(a == exp(x) * v * dx, Function(V), bc, solver)
    half = report.iterations // 2
    rate = (report.history[-1] / report.history[-1 - half]) ** (1 / half)
    rates[solver.method] = rate, theory
    print(f"{report.method:18}{report.iterations:10}{rate:8.4f}{theory:8.4f}")
# plot(reports["sor"]) draws a history. For CG the theory is a bound, which it beats.

# Power iteration: repeated products turn a vector towards the largest eigenvalue.
A, z = assemble(a, bcs=bc), np.random.default_rng(0).standard_normal(V.dim())
for _ in range(4000):
    z = A @ z
    z /= np.linalg.norm(z)
largest = z @ A @ z
print(f"power iteration:   {largest:.8f}, exactly {4 + 4 * rho:.8f}")

# Inverse iteration: repeated solves turn it towards the least, and much sooner, since the next one
# is 2.5 times as large. The vertex rule makes the mass matrix h² times the identity.
w, previous = Function(V), interpolate(1, V)
problem = LinearProblem(a, n**2 * previous * v * dx(scheme="vertex"), w, bc)
for _ in range(10):
    problem.solve()
    previous.values[:] = w.values / np.linalg.norm(w.values)
least = previous.values @ A @ previous.values
print(f"inverse iteration: {least:.8f}, exactly {4 - 4 * rho:.8f}")
