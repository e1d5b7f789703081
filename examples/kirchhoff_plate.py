"""A square Kirchhoff plate under a uniform load, turned so that all its edges are slanted.

    D Δ²w = q

The centre sinks by 0.00126532 q a⁴/D if the edges are clamped, and by 0.00406235 q a⁴/D if they
are simply supported. Argyris elements have continuous slopes and converge fast. Morley elements
are the simplest that converge at all.
"""

import numpy as np

from formc import *

nu, turn = 0.3, np.array([[0.8, -0.6], [0.6, 0.8]])

centre = {}
for family, degree, n in ("Argyris", 5, 6), ("Morley", 2, 64):
    square = UnitSquareMesh(n, n)
    V = FunctionSpace(Mesh(square.points @ turn.T, square.cells), family, degree)
    w, v, wh = TrialFunction(V), TestFunction(V), Function(V, name="deflection")
    curvature = grad(grad(w))
    moment = (1 - nu) * curvature + nu * tr(curvature) * Identity(2)
    for edges in "clamped", "supported":
        bc = DirichletBC(V, 0, "on_boundary", derivatives=edges == "clamped")
        solve(inner(moment, grad(grad(v))) * dx == v * dx, wh, bc)
        centre[family, edges] = wh.at(turn @ (0.5, 0.5))
        print(f"{family:8} {V.dim():6} dofs, {edges:9} {centre[family, edges]:.8f}")
