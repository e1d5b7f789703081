"""The benchmark problems, free of any finite element library."""

import importlib.util
import itertools
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    """`form` names the function that each library's module defines; `n` is divisions per side."""

    form: str
    degree: int
    dim: int
    n: int


MATRICES = {
    "Laplace P1 2D": Case("laplace", 1, 2, 700),
    "Laplace P2 2D": Case("laplace", 2, 2, 350),
    "Laplace P1 3D": Case("laplace", 1, 3, 50),
    "Laplace P2 3D": Case("laplace", 2, 3, 28),
    "Laplace P3 3D": Case("laplace", 3, 3, 16),
    "ADR P2 2D": Case("adr", 2, 2, 350),
    "Stokes P2-P1 3D": Case("stokes", 2, 3, 14),
    "Elasticity P1 3D": Case("elasticity", 1, 3, 32),
}
OTHERS = {
    "Neo-Hookean Jacobian P2 3D": Case("neo_hookean", 2, 3, 12),
    "Nonlinear diffusion P2 3D": Case("diffusion", 2, 3, 20),
    "Load with sin and exp P2 2D": Case("load", 2, 2, 350),
    "Interior penalty P2 2D": Case("interior_penalty", 2, 2, 200),
    "Laplace action P3 3D": Case("laplace_action", 3, 3, 16),
}
COMPILE_ONLY = {
    "Laplace P5 3D": Case("laplace", 5, 3, 1),
    "Curl-curl N1curl3 3D": Case("curl_curl", 3, 3, 1),
}
SMALL = Case("laplace", 1, 2, 4)

LAME = 1.0, 1.5
PENALTY = 5000.0
LOAD_DEGREE, NEO_HOOKEAN_DEGREE = 6, 4
TOLERANCE = 1e-10


def polynomial(x, degree, k=0):
    """Polynomial number k of a degree, in any library's coordinates.

    Every space holds these exactly, so w·Aw and w·b do not depend on a library's basis or
    numbering. They are how the benchmark checks that all compute the same thing.
    """
    linear = 0.3 + 0.1 * (k + 1) * x[0] - 0.2 * x[1] + 0.05 * k * x[len(x) - 1]
    result = linear
    for _ in range(degree - 1):
        result = result * linear
    return result


def jittered_mesh(dim, n, shuffled=False):
    """Points and cells of the unit square or cube in dim! n^dim simplices, inner points moved."""
    random = np.random.default_rng(0)
    lattice = np.indices((n + 1,) * dim).reshape(dim, -1).T
    inside = ((lattice > 0) & (lattice < n)).all(1)
    points = (lattice + inside[:, None] * random.uniform(-0.15, 0.15, lattice.shape)) / n
    origins = np.flatnonzero((lattice < n).all(1)).astype(np.int32)
    steps = [(n + 1) ** axis for axis in reversed(range(dim))]
    walks = np.array([np.cumsum((0, *order)) for order in itertools.permutations(steps)], np.int32)
    cells = np.add.outer(origins, walks).reshape(-1, dim + 1)
    if shuffled:
        order = random.permutation(len(points))
        points, cells = points[order], random.permutation(np.argsort(order)[cells])
    return np.ascontiguousarray(points), np.ascontiguousarray(cells, np.int32)


def has_gmsh():
    return importlib.util.find_spec("gmsh") is not None


def gmsh_mesh(dim, n):
    """The unit square or cube as Gmsh meshes and numbers it, with about as many cells."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for bound in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{bound}", (1.07, 0.92)[dim - 2] / n)
    (gmsh.model.occ.addRectangle, gmsh.model.occ.addBox)[dim - 2](0, 0, 0, *[1] * dim)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(dim)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    corners = gmsh.model.mesh.getElements(dim)[2][0]
    gmsh.finalize()
    index = np.empty(int(tags.max()) + 1, np.int32)
    index[tags] = np.arange(len(tags))
    return coordinates.reshape(-1, 3)[:, :dim].round(14), index[corners].reshape(-1, dim + 1)
