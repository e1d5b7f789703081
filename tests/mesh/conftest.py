"""Plain, slow geometry to check the mesh package against."""

import math
from itertools import combinations

import numpy as np
import pytest


class Measure:
    @staticmethod
    def simplices(x):
        edges = x[:, 1:] - x[:, :1]
        return np.linalg.svdvals(edges).prod(axis=1) / math.factorial(edges.shape[1])

    @staticmethod
    def facet_corners(mesh, facets):
        cells, local = facets
        picks = np.array(list(combinations(range(mesh.dim + 1), mesh.dim)))
        return mesh.points[mesh.ordered_cells[cells[..., None], picks[local]]]

    def cells(self, mesh, tags=None):
        return self.simplices(mesh.points[mesh.cells[mesh.tagged_cells(tags)]]).sum()

    def facets(self, mesh, tags):
        return self.simplices(self.facet_corners(mesh, mesh.tagged_facets(tags))).sum()


@pytest.fixture(scope="session")
def measure():
    return Measure()
