import copy
import pickle
import weakref

import numpy as np
import pytest
from meshing import shuffled_mesh

from formc.errors import MeshError
from formc.mesh import Mesh, UnitCubeMesh, UnitSquareMesh

POINTS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
CELLS = np.array([[2, 0, 1], [1, 3, 2]])


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda a: a.astype(np.uint8),
        lambda a: a.astype(np.uint64),
        lambda a: a.astype(np.float16),
        lambda a: a.astype(">i4"),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    ],
)
def test_any_numeric_input_keeps_its_order(convert):
    mesh = Mesh(convert(POINTS), convert(CELLS))
    assert mesh.points.tolist() == POINTS.tolist() and mesh.cells.tolist() == CELLS.tolist()
    assert mesh.ordered_cells.tolist() == [[0, 1, 2], [1, 2, 3]]
    assert (mesh.points.dtype, mesh.cells.dtype) == (np.float64, np.int32)
    assert all(a.flags.c_contiguous for a in (mesh.points, mesh.cells, mesh.ordered_cells))
    assert (mesh.dim, mesh.num_cells, mesh.num_vertices) == (2, 2, 4)


def test_constant_coordinates_are_dropped():
    assert Mesh(np.c_[POINTS, [5, 5, 5, 5]], CELLS).points.tolist() == POINTS.tolist()
    assert Mesh([[0, 0, 0], [2, 0, 1e-17]], [[0, 1]]).points.tolist() == [[0], [2]]
    assert Mesh([0, 2], [[0, 1]]).points.tolist() == [[0], [2]]


def test_the_mesh_keeps_private_copies():
    points, cells = POINTS.astype(float), CELLS.astype(np.int32)
    mesh = Mesh(points, cells)
    points[:], cells[:] = 9, 9
    assert mesh.points.max() == 1 and mesh.cells.max() == 3


def arrays_of(mesh):
    topology = mesh.topology
    return [
        *(mesh.points, mesh.cells, mesh.ordered_cells, mesh.parent_cells, mesh.tagged_cells()),
        *(query(d) for d in range(3) for query in (topology.cell_entities, topology.entities)),
        *(*mesh.exterior_facets(3), *mesh.interior_facets(), *mesh.tagged_facets(1)),
    ]


def pickled(mesh):
    return pickle.loads(pickle.dumps(mesh))


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, pickled])
def test_copies_are_equal_independent_and_immutable(clone):
    mesh = shuffled_mesh(2, 3).periodic((1, 0)).refine([0])
    before = [array.copy() for array in arrays_of(mesh)]
    twin = clone(mesh)
    twin.mark_cells("new", lambda x: x[0] < 0.5)
    assert mesh.cell_tags == [] and len({mesh, twin}) == 2 and weakref.ref(twin)() is twin
    assert np.array_equal(twin.refine([1]).cells, mesh.refine([1]).cells)
    for each in mesh, twin:
        for array in arrays_of(each):
            array.dtype = np.uint8
            while isinstance(array, np.ndarray):
                with pytest.raises(ValueError, match="WRITEABLE"):
                    array.flags.writeable = True
                array = array.base
        assert all(map(np.array_equal, arrays_of(each), before))


@pytest.mark.parametrize(
    "name", ["points", "cells", "ordered_cells", "dim", "topology", "ranks", "geometry", "cell"]
)
def test_attributes_cannot_be_replaced(name):
    with pytest.raises(AttributeError):
        setattr(Mesh(POINTS, CELLS), name, None)


class Square(Mesh):
    def __init__(self, side):
        super().__init__(side * POINTS, CELLS)
        self.side = side


def test_subclass():
    square = pickled(Square(3))
    assert (type(square), square.side, square.refine().num_cells) == (Square, 3, 8)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (POINTS, CELLS + 1, "1-based"),
        (POINTS, CELLS - 1, r"Cell 0 is \[1, -1, 0\].*0 to 3"),
        (POINTS, CELLS + 2**32, "0 to 3"),
        (POINTS, CELLS + 0.5, "integers"),
        (POINTS, CELLS * np.nan, "integers"),
        (POINTS, CELLS > 0, "real numbers"),
        (POINTS + 0j, CELLS, "real numbers"),
        ("plate.msh", CELLS, "real numbers"),
        (POINTS, [[0, 1, 2], [1, 2]], "equal length"),
        (POINTS, [], "empty"),
        (POINTS, [0, 1, 2], "shape"),
        (POINTS.T, CELLS, r"points\.T"),
        ([[0, 0], [1, np.inf], [0, 1]], [[0, 1, 2]], "Point 1.*finite"),
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "Point 2.*finite"),
        (POINTS * 1e-120, CELLS, "flat"),
        (POINTS * 1e200, CELLS, "at most"),
        (POINTS, [[0, 1, 2], [1, 3, 3]], "Cell 1 is flat"),
        (POINTS, [[0, 1, 2]], "point 3, belong to no cell"),
        (POINTS[:3], [[0, 1, 2], [2, 1, 0]], "Cells 0 and 1 are duplicates"),
        (POINTS, [*CELLS, CELLS[0]], "Cells 0 and 2 are duplicates"),
        ([*POINTS, (2, 2)], [*CELLS, (1, 2, 4)], r"Cells \[0, 1, 2\] share one facet"),
        (POINTS, [[0, 1, 2], [0, 1, 3]], "overlap"),
        ([0, 1, 0.5], [[0, 1], [1, 2]], "overlap"),
        (POINTS, np.broadcast_to([0, 1, 2], (800_000_000, 3)), "32-bit"),
    ],
)
def test_invalid_meshes(points, cells, message):
    with pytest.raises(MeshError, match=message):
        Mesh(points, cells)


def test_the_remedy_for_unused_points_works():
    names = {"np": np, "Mesh": Mesh, "points": POINTS.tolist(), "cells": [[1, 3, 2]]}
    with pytest.raises(MeshError) as error:
        Mesh(names["points"], names["cells"])
    exec(str(error.value).split("Drop them: ")[1].replace("; Mesh", "; mesh = Mesh"), names)
    assert names["mesh"].points[names["mesh"].cells].tolist() == [[[1, 0], [1, 1], [0, 1]]]


def test_a_point_moved_across_its_neighbours_is_refused():
    mesh = UnitCubeMesh(4, 4, 4)
    points = mesh.points.copy()
    points[62] += (0.3, 0.02, 0.01)
    with pytest.raises(MeshError, match="overlap"):
        Mesh(points, mesh.cells)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("scale", "offset"), [(1, 0), (1e-30, 0), (1e30, 0), (1, 1e9), (1e-6, -1e3)]
)
def test_flatness_depends_on_neither_units_nor_place(dim, scale, offset):
    mesh = shuffled_mesh(dim, 3)
    assert Mesh(mesh.points * scale + offset, mesh.cells).num_cells == mesh.num_cells
    random = np.random.default_rng(0)
    for _ in range(20):
        facet = random.random((dim, dim))
        points = np.array([*facet, random.dirichlet(np.ones(dim)) @ facet])
        with pytest.raises(MeshError, match="flat"):
            Mesh(points * scale + offset, [range(dim + 1)])


def test_thin_and_graded_cells_are_valid():
    mesh = UnitSquareMesh(20, 20)
    thin = mesh.points * (1, 1e-10)
    for points in thin, thin @ [[0.6, 0.8], [-0.8, 0.6]], mesh.points**30:
        assert Mesh(points, mesh.cells).num_cells == 800
