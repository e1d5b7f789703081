"""Meshes: points, cells, topology, tags, refinement and mesh files."""

from formc.mesh.generators import (
    BoxMesh,
    IntervalMesh,
    LShapeMesh,
    RectangleMesh,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
)
from formc.mesh.mesh import Mesh
from formc.mesh.reading import read_mesh
from formc.mesh.spheres import (
    CircleManifoldMesh,
    UnitBallMesh,
    UnitDiskMesh,
    UnitIcosahedralSphereMesh,
)

__all__ = [
    "BoxMesh",
    "CircleManifoldMesh",
    "IntervalMesh",
    "LShapeMesh",
    "Mesh",
    "RectangleMesh",
    "UnitBallMesh",
    "UnitCubeMesh",
    "UnitDiskMesh",
    "UnitIcosahedralSphereMesh",
    "UnitIntervalMesh",
    "UnitSquareMesh",
    "read_mesh",
]
