"""A thick tube of von Mises material in plane strain, pressed past yield and then released.

The plastic strain is history, so it is kept where the integrals need it: at the quadrature points.
Each step returns the trial stress radially to the yield surface, and Newton's method differentiates
that for the consistent tangent.

Take the radii 1 and b, the yield stress k in shear, and a nearly incompressible material. Then the
pressure k (1 - c²/b² + 2 ln c) makes the tube plastic out to the radius c, and moves its outside by
(1 - ν) k c² / (G b). Unloading is elastic, and takes back (1 - ν) p b / (G (b² - 1)).
"""

import numpy as np

from formc import *

b, c = 2.0, 1.5
G, nu, k = 1000.0, 0.49, 1.0
bulk = 2 * G * (1 + nu) / (3 * (1 - 2 * nu))

square = UnitSquareMesh(16, 8)
s, t = SpatialCoordinate(square)
ring = (1 + (b - 1) * s) * as_vector([cos(np.pi / 2 * t), sin(np.pi / 2 * t)])
mesh = Mesh(interpolate(ring, VectorFunctionSpace(square, "P", 2)))

V = VectorFunctionSpace(mesh, "P", 2)
u, v, pressure = Function(V, name="u"), TestFunction(V), Constant(0.0)
plastic = Function(TensorFunctionSpace(mesh, "Quadrature", 2, shape=(3, 3)), name="plastic strain")


def strain(u):
    e = sym(grad(u))
    return as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])


trial = 2 * G * (dev(strain(u)) - plastic)
flow = (1 - k / sqrt(max_value(inner(trial, trial) / 2, k**2))) * trial / (2 * G)
stress = bulk * div(u) * Identity(3) + trial - 2 * G * flow

F = inner(stress, strain(v)) * dx + pressure * dot(FacetNormal(mesh), v) * ds(1)
problem = NonlinearProblem(F, u, [DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(0), 0, 4)])

peak, moved = k * (1 - c**2 / b**2 + 2 * np.log(c)), {}
for share in (0.6, 0.8, 0.9, 1.0, 0.99, 0.0):
    pressure.assign(share * peak)
    problem.solve()
    plastic.interpolate(plastic + flow)
    moved[share] = u.at((b, 0))[0]
    print(f"pressure {pressure:.4f}: the outside has moved by {moved[share]:.4e}")
