"""Heat crosses a wall whose conductivity is known only on a grid of measurements.

    -div(k ∇T) = 0,    T = 0 at x = 0 and T = 1 at x = 1

SciPy interpolates the grid, and formc calls that for the points it needs. The readings here are
made up as a product f(x) g(y). The heat then flows straight across, at the rate ∫ g dy / ∫ dx / f.
"""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from formc import *

xs, ys = np.linspace(0, 1, 5), np.linspace(0, 1, 3)
f, g = np.array([1.0, 2.5, 1.5, 4.0, 3.0]), np.array([1.0, 0.6, 1.4])
readings = RegularGridInterpolator((xs, ys), np.outer(f, g), bounds_error=False, fill_value=None)

mesh = UnitSquareMesh(16, 16)
V = FunctionSpace(mesh, "P", 2)
k = Function(V, name="conductivity").interpolate(lambda x: readings(x.T))

u, v, T = TrialFunction(V), TestFunction(V), Function(V, name="temperature")
solve(k * dot(grad(u), grad(v)) * dx == 0, T, DirichletBC(V, lambda x: x[0], (1, 2)))

heat_flow = assemble(k * dot(grad(T), grad(T)) * dx)
print(f"heat flow {heat_flow:.5f}")
