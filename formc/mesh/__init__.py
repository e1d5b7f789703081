"""Simplicial meshes: points, cells, topology, tags, refinement and mesh files."""

from formc.mesh.generators import (
    BoxMesh,
    IntervalMesh,
    LShapeMesh,
    RectangleMesh,
    UnitCubeMesh,
    UnitDiskMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
)
from formc.mesh.mesh import Mesh
from formc.mesh.reading import read_mesh

__all__ = [
    "BoxMesh",
    "IntervalMesh",
    "LShapeMesh",
    "Mesh",
    "RectangleMesh",
    "UnitCubeMesh",
    "UnitDiskMesh",
    "UnitIntervalMesh",
    "UnitSquareMesh",
    "read_mesh",
]
