"""Curved cells and boxes as VTK sees them, and what formc reads back from its own files."""

import xml.etree.ElementTree as ET

import meshio
import numpy as np
import pytest
import pyvista
from meshing import shuffled_mesh
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from formc import *
from formc.io import xdmf


@pytest.fixture(autouse=True)
def quick_kernels(default_settings):
    settings.backend = "numpy"


def noise(space, name):
    f = Function(space, name)
    f.values = np.random.default_rng(0).uniform(-1, 1, space.dim())
    return f


def assert_vtk_agrees(grid, f):
    """At a point inside each cell, by VTK's own shape functions."""
    points, values = np.zeros((grid.n_cells, 3)), []
    for i, x in enumerate(points):
        cell = grid.GetCell(i)
        weights = np.zeros(cell.GetNumberOfPoints())
        cell.EvaluateLocation(reference(0), [0.11, 0.23, 0.37], x, weights)
        values.append(weights @ grid[f.name][[cell.GetPointId(j) for j in range(len(weights))]])
    assert f.at(points[:, : f.space.mesh().geometric_dimension]) == pytest.approx(values, abs=1e-8)


def test_vtk_sees_the_same_cells_and_fields(shape, tmp_path):
    u = noise(FunctionSpace(shape, "P", 3), "u")
    write(tmp_path / "a.vtu", u)
    for grid in pyvista.read(tmp_path / "a.vtu"), to_pyvista(u):
        assert (grid.n_cells, grid.n_points) == (shape.num_cells, u.space.dim())
        assert_vtk_agrees(grid, u)
    if shape.geometry.degree < 3:
        u = noise(FunctionSpace(shape, "DG", 2), "u")
        write(tmp_path / "a.xdmf", u)
        reader = vtkXdmfReader()
        reader.SetFileName(str(tmp_path / "a.xdmf"))
        reader.Update()
        assert_vtk_agrees(pyvista.wrap(reader.GetOutputDataObject(0)), u)


def test_cells_are_not_inside_out(shape):
    grid = to_pyvista(shape)
    if shape.dim == 3:
        assert grid.compute_cell_sizes()["Volume"].min() > 0
    elif shape.dim == 2:
        corners = np.array([cell.points[:3] for cell in grid.cell])
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        up = corners.mean(1) if shape.geometric_dimension == 3 else [0, 0, 1]
        assert (normals * up).sum(1).min() > 0


@pytest.mark.parametrize(("suffix", "family"), [("vtu", "P"), ("vtu", "DG"), ("xdmf", "P")])
@pytest.mark.slow
def test_own_files_come_back(shape, suffix, family, tmp_path):
    degree = 3 if suffix == "vtu" else 2
    if shape.geometry.degree > degree:
        with pytest.warns(FormcWarning, match="The mesh has degree 3"):
            write(tmp_path / "a.xdmf", shape)
        assert read_mesh(tmp_path / "a.xdmf").num_cells == 2**shape.dim * shape.num_cells
        return
    u, k = (
        noise(FunctionSpace(shape, family, degree), "u"),
        noise(FunctionSpace(shape, "DG", 0), "k"),
    )
    write(tmp_path / f"a.{suffix}", u, k)
    found = read_functions(tmp_path / f"a.{suffix}")
    mesh = found["u"].space.mesh()
    assert (mesh.num_cells, mesh.num_vertices) == (shape.num_cells, shape.num_vertices)
    assert found["u"].space.dim() == u.space.dim() and np.array_equal(found["k"].values, k.values)
    x = shape.geometry.sample(None, np.full((1, shape.dim), 0.2))[:, 0]
    assert found["u"].at(x) == pytest.approx(u.at(x))


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_tags_vectors_and_jumps_come_back(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(xdmf, "MAX_INLINE", 10)
    mesh = shuffled_mesh(2, 4)
    tests = {1: 0.3, 2: 0.6, "a name": 0.8, "7": 0.1, 0: 0.5}
    for tag, limit in tests.items():
        mesh.mark_cells(tag, lambda x: x[0] < limit)
    x, y = SpatialCoordinate(mesh)
    u = interpolate(x * x * y, FunctionSpace(mesh, "P", 2))
    write(tmp_path / "out" / f"a.{suffix}", u=u, flux=grad(u), s=outer(grad(x * y), grad(x)))
    found = read_functions(tmp_path / "out" / f"a.{suffix}")
    again = found["u"].space.mesh()
    assert list(found) == ["u", "flux", "s"] and again.cell_tags == mesh.cell_tags
    assert all(np.array_equal(again.tagged_cells(t), mesh.tagged_cells(t)) for t in tests)
    assert assemble(1 * ds(domain=again)) == pytest.approx(4)
    assert [str(f.space) for f in found.values()] == ["P2", "DG2^2", "P2^2×2"]
    assert assemble(found["flux"] ** 2 * dx) == pytest.approx(assemble(grad(u) ** 2 * dx))
    assert found["s"].at([0.2, 0.7]) == pytest.approx(np.array([[0.7, 0], [0.2, 0]]))


@pytest.mark.parametrize("options", [{"binary": False}, {"binary": True}])
@pytest.mark.parametrize("version", ["gmsh22", "gmsh"])
def test_gmsh_views(version, options, tmp_path):
    square = UnitSquareMesh(2, 2)
    points, cells = np.pad(square.points, [(0, 0), (0, 1)]), [("triangle", square.cells)]
    data = meshio.Mesh(points, cells, {"T": points @ [1.0, 2, 0]}, {"k": [np.arange(8.0)]})
    with np.printoptions(legacy="1.25"):
        data.write(tmp_path / "a.msh", version, **options)
    found = read_functions(tmp_path / "a.msh")
    assert found["T"].at([0.3, 0.1]) == pytest.approx(0.5)
    assert found["k"].values.tolist() == list(range(8))


def test_data_on_cells_of_eight_nodes_and_files_without_data():
    x = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1]], float)
    data = meshio.Mesh(x, [("quad8", [range(8)])], {"f": x[:, 0] ** 2 * x[:, 1]})
    assert read_functions(data)["f"].at([0.5, 1.5]) == pytest.approx(0.375)
    with pytest.raises(MeshError, match="no point or cell data"):
        read_functions(meshio.Mesh(x, data.cells))


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf", "a.pvd", "a.npz"])
def test_nan_warns_and_says_where(name, tmp_path):
    mesh, path = UnitIntervalMesh(4), tmp_path / name
    u = Function(FunctionSpace(mesh, "P", 1), "u")
    u.values[0] = np.nan
    writers = {
        ".pvd": lambda: TimeSeries(path).write(u, time=0),
        ".npz": lambda: write_checkpoint(path, u=u),
    }
    place = r"1 of 4 cells, at \(0.125\)" if name == "a.npz" else r"1 of 5 points, at \(0\)"
    with pytest.warns(FormcWarning, match=f"'u' is NaN at {place}") as caught:
        writers.get(path.suffix, lambda: write(path, u))()
    assert caught[0].filename == __file__ and path.exists()


def test_a_series_continues_and_drops_only_what_is_computed_again(tmp_path):
    u, path = Function(FunctionSpace(UnitIntervalMesh(1), "P", 1), "u"), tmp_path / "a & b.pvd"

    def run(value, times):
        series, u.values = TimeSeries(path, append=True), value
        for time in times:
            series.write(u, time=time)

    def steps():
        times = [float(e.get("timestep")) for e in ET.parse(path).iter("DataSet")]
        return [(t, read_functions(path, i)["u"].values[0]) for i, t in enumerate(times)]

    run(1, [0, 0.1, 0.3])
    run(2, [0.1 + 0.2, 0.4])
    assert steps() == [(0, 1), (0.1, 1), (0.1 + 0.2, 2), (0.4, 2)]
    with pytest.warns(FormcWarning, match="2 later steps"):
        run(3, [0.2])
    assert steps() == [(0, 1), (0.1, 1), (0.2, 3)] and len(list(tmp_path.glob("*/*.vtu"))) == 6
    path.write_text(path.read_text()[:-30])
    with pytest.raises(FormcError, match="Cannot append"):
        TimeSeries(path, append=True)


def test_pyvista_colours_by_the_first_field():
    mesh = UnitCubeMesh(2, 2, 2)
    x = SpatialCoordinate(mesh)
    grid = to_pyvista(height=x[2], flux=x)
    assert grid.active_scalars_name == "height"
    assert grid.contour([0.3]).area == pytest.approx(1)


@pytest.mark.parametrize("suffix", ["med", "xdmf", "vtk", "avs"])
def test_data_that_meshio_wrote(suffix, tmp_path):
    cube = UnitCubeMesh(1, 1, 1)
    points, k = np.array(cube.points), np.arange(6) / 2
    data = meshio.Mesh(
        points, [("tetra", cube.cells)], {"v": points[:, ::-1] * [1, 2, 3]}, {"k": [k]}
    )
    data.write(tmp_path / f"a.{suffix}")
    found = read_functions(tmp_path / f"a.{suffix}")
    assert found["v"].at([0.1, 0.2, 0.3]) == pytest.approx([0.3, 0.4, 0.3])
    assert found["k"].values == pytest.approx(k)


def test_split_cells_with_jumps_come_back_joined(shape, tmp_path):
    with pytest.warns(FormcWarning, match="is split"):
        write(tmp_path / "apart.xdmf", noise(FunctionSpace(shape, "DG", 3), "u"))
    fine = read_mesh(tmp_path / "apart.xdmf")
    assert len(fine.exterior_facets()[0]) == 2 ** (shape.dim - 1) * len(shape.exterior_facets()[0])
