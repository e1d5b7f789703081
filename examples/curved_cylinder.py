"""Benchmark 2D-1 of Schäfer and Turek again, now with a cylinder that is round.

The problem is that of navier_stokes.py. Gmsh saved this mesh with second-order cells, which
`read_mesh` keeps unless `degree=1` straightens them. The unknowns are the same either way, but the
polygon is a smaller obstacle than the circle, and that is most of its error in the drag.
"""

from pathlib import Path

from formc import *

PUBLISHED = 5.5795352, 0.0106189, 0.1175202
nu, peak, height, diameter = 0.001, 0.3, 0.41, 0.1


def flow(mesh):
    """The velocity, and the drag, lift and pressure difference."""
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    w = Function(W)
    (u, p), (v, q), (_, y) = w.subfunctions, TestFunctions(W), SpatialCoordinate(mesh)
    bcs = [
        DirichletBC(W.sub(0), (4 * peak * y * (height - y) / height**2, 0), "inlet"),
        DirichletBC(W.sub(0), (0, 0), ("walls", "cylinder")),
    ]
    F = (nu * inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v) - q * div(u)) * dx
    solve(F == 0, w, bcs=bcs)

    residual, scale = assemble(F), (2 * peak / 3) ** 2 * diameter / 2
    force = [-residual[DirichletBC(W.sub(0).sub(i), 1, "cylinder").dofs].sum() for i in range(2)]
    return u, (force[0] / scale, force[1] / scale, p.at((0.15, 0.2)) - p.at((0.25, 0.2)))


file = Path(__file__).with_name("curved_channel.msh")
_, straight = flow(read_mesh(file, degree=1))
uh, curved = flow(read_mesh(file))

print("            drag       lift       pressure difference")
for name, numbers in ("straight", straight), ("curved", curved), ("published", PUBLISHED):
    print(f"{name:<10}", *(f"{number:10.7f}" for number in numbers))
