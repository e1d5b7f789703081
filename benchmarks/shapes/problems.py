"""The problems on curved cells and boxes, free of any finite element library."""

import itertools
from typing import NamedTuple

import numpy as np
from cases import jittered_mesh


class Case(NamedTuple):
    """`cells` is "curved" or "boxes", `n` the divisions per side, `rule` the quadrature degree."""

    form: str
    cells: str
    degree: int
    dim: int
    n: int
    rule: int


CURVED = {
    "Laplace P2 2D": Case("laplace", "curved", 2, 2, 250, 4),
    "Laplace P2 3D": Case("laplace", "curved", 2, 3, 22, 5),
    "Elasticity P2 3D": Case("elasticity", "curved", 2, 3, 12, 5),
}
BOXES = {
    "Laplace Q1 2D": Case("laplace", "boxes", 1, 2, 700, 3),
    "Laplace Q3 2D": Case("laplace", "boxes", 3, 2, 200, 7),
    "Laplace Q2 3D": Case("laplace", "boxes", 2, 3, 24, 5),
    "Laplace Q4 3D": Case("laplace", "boxes", 4, 3, 8, 9),
    "Elasticity Q1 3D": Case("elasticity", "boxes", 1, 3, 32, 3),
}
SOLVES = {
    "Poisson Q1 3D": Case("laplace", "boxes", 1, 3, 64, 3),
    "Poisson Q2 3D": Case("laplace", "boxes", 2, 3, 28, 5),
    "Elasticity Q1 3D": Case("elasticity", "boxes", 1, 3, 36, 3),
    "Elasticity Q2 3D": Case("elasticity", "boxes", 2, 3, 14, 5),
}
VTK_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def arrays(case, n):
    """Points, and cells with the vertices of a box row by row."""
    points, cells = jittered_mesh(case.dim, n)
    if case.cells == "boxes":
        grid = np.arange(len(points), dtype=np.int32).reshape((n + 1,) * case.dim)
        corners = itertools.product((slice(-1), slice(1, None)), repeat=case.dim)
        cells = np.column_stack([grid[corner[::-1]].ravel() for corner in corners])
    return points, cells


def bend(x):
    """A quadratic map that curves every cell."""
    return [x[i] + 0.2 * x[i - 1] * x[i - 1] for i in range(len(x))]
