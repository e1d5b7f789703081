import numpy as np
import pytest

from formc import *


def bent(mesh, degree):
    x = SpatialCoordinate(mesh)
    shift = as_vector([0.2 * x[i - 1] ** degree for i in range(mesh.dim)])
    return Mesh(interpolate(x + shift, VectorFunctionSpace(mesh, "P", degree)))


def renumbered(mesh):
    """Boxes in many orientations."""
    order = np.random.default_rng(0).permutation(mesh.num_vertices)
    return Mesh(mesh.points[order], np.argsort(order)[mesh.cells])


def hybrid():
    points = [[0, 0], [1, 0], [1.2, 1], [0, 1], [2, 0], [2, 1]]
    return Mesh(points, {triangle: [[1, 4, 5], [1, 2, 5]], quadrilateral: [[2, 1, 0, 3]]})


SHAPES = {
    "disk": lambda: UnitDiskMesh(1, degree=3),
    "ball": lambda: UnitBallMesh(1, degree=2),
    "sphere": lambda: UnitIcosahedralSphereMesh(0, degree=2),
    "circle": lambda: CircleManifoldMesh(5, degree=2),
    "quadrilaterals": lambda: renumbered(UnitSquareMesh(2, 2, quadrilateral=True)),
    "curved quadrilaterals": lambda: bent(UnitSquareMesh(2, 1, quadrilateral=True), 3),
    "hexahedra": lambda: renumbered(UnitCubeMesh(2, 1, 1, hexahedral=True)),
    "curved hexahedra": lambda: bent(renumbered(UnitCubeMesh(2, 1, 1, hexahedral=True)), 2),
    "hybrid": hybrid,
    "curved hybrid": lambda: bent(hybrid(), 2),
}


@pytest.fixture(params=SHAPES)
def shape(request):
    """A small mesh of each kind that is not made of straight simplices filling their space."""
    return SHAPES[request.param]()
