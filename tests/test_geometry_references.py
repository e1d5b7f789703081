"""Solutions on curved cells, surfaces and boxes, against those of DOLFINx 0.5.2.

No choice of basis affects the numbers, and the rules are so fine that no choice of rule does.
"""

import itertools

import numpy as np
import pytest
from charts import mapped, saddle, turns

import formc
from formc import *

pytestmark = pytest.mark.slow
dx, ds, dS = (measure(degree=16) for measure in (formc.dx, formc.ds, formc.dS))


def jittered(dim, n, boxes=False):
    """The vertices that DOLFINx had, numbered at random."""
    points = np.indices((n + 1,) * dim).reshape(dim, -1).T / n
    inside = ((points > 0) & (points < 1)).all(1)
    points[inside] += np.random.RandomState(0).uniform(-0.15, 0.15, (inside.sum(), dim)) / n
    order = np.random.default_rng(1).permutation(len(points))
    grid, cells = np.argsort(order).reshape((n + 1,) * dim), []
    for low in np.ndindex((n,) * dim):
        box = grid[tuple(slice(i, i + 2) for i in low)]
        walks = (np.cumsum([0, *steps]) for steps in itertools.permutations(2 ** np.arange(dim)))
        cells += [next(turns(box))] if boxes else [box.ravel()[walk] for walk in walks]
    return Mesh(points[order], cells)


def bend_2d(x, y):
    return [x + 0.2 * y * y, y + 0.3 * x * (1 - x) + 0.1 * x * y]


def bend_3d(x, y, z):
    return [x + 0.1 * y * z, y + 0.2 * x * (1 - x), z + 0.1 * x * x - 0.1 * y * y]


MESHES = {
    "triangles": lambda: mapped(jittered(2, 4), bend_2d, 2),
    "tetrahedra": lambda: mapped(jittered(3, 2), bend_3d, 2),
    "folded": lambda: mapped(jittered(2, 4), saddle, 1),
    "saddle": lambda: mapped(jittered(2, 4), saddle, 2),
    "quadrilaterals": lambda: jittered(2, 4, boxes=True),
    "bent quadrilaterals": lambda: mapped(jittered(2, 3, boxes=True), bend_2d, 2),
    "hexahedra": lambda: jittered(3, 3, boxes=True),
}


def robin(mesh, k):
    V, x = FunctionSpace(mesh, "P", k), SpatialCoordinate(mesh)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    a = (dot(grad(u), grad(v)) + (1 + x[0] ** 2) * u * v) * dx + u * v * ds
    solve(a == x[0] * x[1] * v * dx + dot(FacetNormal(mesh), x) * v * ds, uh)
    return uh, grad(uh), grad(grad(uh))


def penalty(mesh, k):
    V, x, n = FunctionSpace(mesh, "DG", k), SpatialCoordinate(mesh), FacetNormal(mesh)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    fluxes = 200 * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n)) - dot(avg(grad(v)), jump(u, n))
    a = (dot(grad(u), grad(v)) + u * v) * dx + fluxes * dS
    solve(a == (x[0] + 3 * x[1] ** 2) * v * dx, uh)
    return uh, grad(uh)


def darcy(mesh, k):
    W, x = FunctionSpace(mesh, "RT", k) * FunctionSpace(mesh, "DG", k - 1), SpatialCoordinate(mesh)
    (s, p), (t, q), w = TrialFunctions(W), TestFunctions(W), Function(W)
    L = (1 + x[0]) * q * dx - x[1] * dot(t, FacetNormal(mesh)) * ds
    solve((dot(s, t) - p * div(t) + div(s) * q) * dx == L, w)
    return split(w)


def maxwell(mesh, k):
    V, x = FunctionSpace(mesh, "N1curl", k), SpatialCoordinate(mesh)
    u, v, uh = TrialFunction(V), TestFunction(V), Function(V)
    current = as_vector([1 + x[1], x[0] ** 2, x[1] ** 2][: mesh.dim])
    solve((inner(curl(u), curl(v)) + dot(u, v)) * dx == dot(current, v) * dx, uh)
    return uh, curl(uh)


# The squared L2 norms of the first few things that a problem returns
REFERENCES = [
    ("triangles", robin, 2, [0.2031482406, 0.2079842662, 0.3192021015]),
    ("triangles", penalty, 2, [3.551300704, 0.1438365609]),
    ("triangles", darcy, 2, [1.12855202, 0.5080389266]),
    ("triangles", maxwell, 2, [2.97120719, 0.0001107452978]),
    ("tetrahedra", robin, 2, [0.2063465009, 0.2505487682]),
    ("tetrahedra", penalty, 1, [2.64159868, 0.07281393775]),
    ("tetrahedra", darcy, 1, [1.055000309, 0.3977240139]),
    ("tetrahedra", maxwell, 2, [2.832630853, 0.001861502025]),
    ("folded", robin, 2, [0.2570902489, 0.2542473396]),
    ("folded", penalty, 1, [3.026200776, 0.08761573111]),
    ("saddle", robin, 3, [0.2574749747, 0.2494545906]),
    ("quadrilaterals", robin, 2, [0.1811087891, 0.1866261754, 0.2213623436]),
    ("quadrilaterals", robin, 4, [0.1811045417, 0.1866624695]),
    ("quadrilaterals", penalty, 2, [2.25697353, 0.0699573963]),
    ("quadrilaterals", darcy, 2, [1.08014506, 0.3899583727]),
    ("quadrilaterals", maxwell, 2, [2.529442723, 6.679303068e-05]),
    ("bent quadrilaterals", robin, 3, [0.2031557803, 0.2081746206]),
    ("hexahedra", robin, 3, [0.2045318938, 0.2389859804]),
    ("hexahedra", penalty, 1, [2.255959066, 0.06463287885]),
    ("hexahedra", darcy, 1, [1.052917749, 0.3612309983]),
    ("hexahedra", maxwell, 1, [2.686256854, 0.001674231121]),
]


@pytest.mark.parametrize("mesh, problem, degree, expected", REFERENCES)
def test_norms_of_solutions(mesh, problem, degree, expected):
    results = problem(MESHES[mesh](), degree)[: len(expected)]
    assert [assemble(inner(f, f) * dx) for f in results] == pytest.approx(expected, rel=1e-8)
