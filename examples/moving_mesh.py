"""Mean curvature flow: an ellipsoid shrinks and grows round, like a soap bubble.

    dx/dt = Δx

The Laplace-Beltrami operator of the position x is the mean curvature vector. Dziuk's method takes
an implicit step with the operator of the present surface, then moves the mesh to the result. The
problem is set up once, and follows the mesh.

A sphere has the radius √(1 - 4 t), so its area falls at the rate 16 π. Any other surface loses area
faster, and that rate tends to 16 π as it grows round.
"""

import numpy as np

from formc import *

mesh = UnitIcosahedralSphereMesh(2, degree=2)
x = SpatialCoordinate(mesh)
mesh.coordinates.interpolate(as_vector([1.5 * x[0], x[1], 0.8 * x[2]]))

V = mesh.coordinates.space
u, v, position, dt = TrialFunction(V), TestFunction(V), Function(V), 0.002
a = (dot(u, v) + dt * inner(grad(u), grad(v))) * dx
step = LinearProblem(a, dot(x, v) * dx, position)

areas, aspects = [assemble(1 * dx(mesh))], []
print("    t     area   loss / 16 pi   longest / shortest axis")
for n in range(1, 101):
    step.solve()
    mesh.coordinates.assign(position)

    axes = np.ptp(mesh.points, axis=0)
    areas.append(assemble(1 * dx(mesh)))
    aspects.append(axes.max() / axes.min())
    loss = (areas[-2] - areas[-1]) / dt / (16 * pi)
    if n % 20 == 0:
        print(f"{n * dt:5.2f} {areas[-1]:8.4f} {loss:14.3f} {aspects[-1]:25.3f}")
