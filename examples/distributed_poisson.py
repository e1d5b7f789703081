"""Poisson's equation in a cube, with quadratic elements, on any number of MPI ranks.

    mpiexec -n 4 python examples/distributed_poisson.py

It needs the `mpi` extra. But for the call of `distribute`, and printing on one rank only, this is
the serial script. The last line of output does not depend on the number of ranks.
"""

from formc import *

mesh = distribute(lambda: UnitCubeMesh(12, 12, 12))
V = FunctionSpace(mesh, "P", 2)
u, v = TrialFunction(V), TestFunction(V)
x, y, z = SpatialCoordinate(mesh)

exact = sin(pi * x) * sin(pi * y) * sin(pi * z)
f = 3 * pi**2 * exact

uh = Function(V, name="u")
report = solve(dot(grad(u), grad(v)) * dx == f * v * dx, uh, bcs=DirichletBC(V, 0, "on_boundary"))
error = errornorm(exact, uh, "L2")  # All ranks take part in this, so it stays outside the `if`.

if mesh.comm.rank == 0:
    print(mesh)
    print(report)
    print(f"{V.dim()} unknowns, L2 error {error:.4e}")
