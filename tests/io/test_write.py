"""Files are read back with VTK, and sampled inside cells with VTK's own shape functions."""

import xml.etree.ElementTree as ET

import numpy as np
import pytest
from meshing import shuffled_mesh
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from formc import *
from formc.io import xdmf
from formc.io.grid import build_grid, collect
from formc.io.vtu import write_vtu

both_formats = pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])


@pytest.fixture(autouse=True)
def quick_kernels(default_settings):
    settings.backend = "numpy"


def read(path):
    reader = vtkXdmfReader() if path.suffix == ".xdmf" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


def arrays(data):
    count = data.GetNumberOfArrays()
    return {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(count)}


def points_of(grid):
    return vtk_to_numpy(grid.GetPoints().GetData())


def cells_of(grid):
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    return nodes.reshape(grid.GetNumberOfCells(), -1)


def signed_sizes(grid, dim):
    corners = points_of(grid)[cells_of(grid)[:, : dim + 1], :dim]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / (1, 2, 6)[dim - 1]


def inside(grid, dim):
    """A random point of each cell, and the value there of each array."""
    random, nodes = np.random.default_rng(0), cells_of(grid)
    x, weights = np.zeros((len(nodes), 3)), np.zeros(nodes.shape)
    barycentric = random.dirichlet([2] * (dim + 1), len(nodes))
    for i, local in enumerate(np.pad(barycentric[:, 1:], [(0, 0), (0, 3 - dim)])):
        grid.GetCell(i).EvaluateLocation(reference(0), local, x[i], weights[i])
    # Nodes in a wrong order would bend the cell.
    straight = np.einsum("ck,cka->ca", barycentric, points_of(grid)[nodes[:, : dim + 1]])
    assert abs(x - straight).max() < 1e-10
    values = {
        name: np.einsum("cn,cn...->c...", weights, array[nodes])
        for name, array in arrays(grid.GetPointData()).items()
    }
    return x[:, :dim], values | arrays(grid.GetCellData())


def padded(values):
    full = np.zeros((len(values), *[3] * (values.ndim - 1)))
    full[tuple(map(slice, values.shape))] = values
    return full.reshape(len(values), -1) if values.ndim > 1 else full


def noise(space, name=None):
    f = Function(space, name)
    f.values = np.random.default_rng(space.dim()).uniform(-1, 1, space.dim())
    return f


def assert_holds(path, mesh, expected):
    grid = read(path)
    x, values = inside(grid, mesh.dim)
    assert set(values) == set(expected)
    for name, f in expected.items():
        assert values[name] == pytest.approx(padded(f.at(x)), abs=1e-9), name
    sizes = signed_sizes(grid, mesh.dim)
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(1)
    return grid


SCALAR = [("P", 1), ("P", 2), ("P", 3), ("DG", 0), ("DG", 1), ("CR", 1), ("MINI", 1), ("R", 0)]
VECTOR = [("RT", 1), ("RT", 2), ("BDM", 1), ("N1curl", 1), ("N1curl", 2)]
ELEMENTS = [
    *((dim, *element) for dim in (1, 2, 3) for element in SCALAR),
    *((dim, *element) for dim in (2, 3) for element in VECTOR),
    (1, "Hermite", 3),
    (1, "P", 9),
    (2, "P", 7),
    (3, "P", 6),
]


@pytest.mark.parametrize(("dim", "family", "degree"), ELEMENTS)
def test_every_element_is_exact_inside_cells(tmp_path, dim, family, degree):
    mesh = shuffled_mesh(dim, 2)
    f = noise(FunctionSpace(mesh, family, degree), "u")
    write(tmp_path / "a.vtu", f)
    grid = assert_holds(tmp_path / "a.vtu", mesh, {"u": f})
    if family == "P":
        assert grid.GetNumberOfPoints() == f.space.dim()
    if f.space.fields[0].element.polynomial_degree <= 2:
        write(tmp_path / "a.xdmf", f)
        assert_holds(tmp_path / "a.xdmf", mesh, {"u": f})


@both_formats
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_shapes_degrees_and_continuities_share_a_file(tmp_path, dim, suffix):
    mesh, path = shuffled_mesh(dim, 2, seed=1), tmp_path / f"a{suffix}"
    mixed = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "DG", 1)
    w = noise(mixed * FunctionSpace(mesh, "R", 0), "w")
    stress = noise(TensorFunctionSpace(mesh, "P", 1))
    flux = noise(VectorFunctionSpace(mesh, "DG", 0))
    species = noise(VectorFunctionSpace(mesh, "P", 1, dim=4), "c")
    write(path, w, stress, species, flux=flux)
    expected = {"f0": stress, "flux": flux}
    expected |= {f"{f.name}[{i}]": part for f in (w, species) for i, part in enumerate(split(f))}
    grid = assert_holds(path, mesh, expected)
    assert set(arrays(grid.GetCellData())) == {"w[2]", "flux"}


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("family", ["P", "DG"])
def test_a_periodic_mesh_is_written_unrolled(tmp_path, dim, family):
    mesh = shuffled_mesh(dim, 3).periodic(*np.eye(dim))
    f = noise(FunctionSpace(mesh, family, 3), "u")
    write(tmp_path / "a.vtu", f)
    grid = assert_holds(tmp_path / "a.vtu", mesh, {"u": f})
    assert grid.GetNumberOfPoints() == (10**dim if family == "P" else f.space.dim())


@both_formats
def test_linear_fields_keep_the_order_and_bits_of_the_mesh(tmp_path, suffix, backend):
    settings.backend = backend
    mesh, path = shuffled_mesh(2, 4), tmp_path / f"a{suffix}"
    u, k = noise(FunctionSpace(mesh, "P", 1)), noise(FunctionSpace(mesh, "DG", 0))
    write(path, u=u, k=k)
    grid = read(path)
    assert np.array_equal(points_of(grid)[:, :2], mesh.points)
    assert np.array_equal(np.sort(cells_of(grid)), np.sort(mesh.cells))
    assert np.array_equal(arrays(grid.GetPointData())["u"], u.values)
    assert np.array_equal(arrays(grid.GetCellData())["k"], k.values)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_xdmf_splits_cells_beyond_degree_two_and_says_so(tmp_path, dim):
    mesh, path = shuffled_mesh(dim, 2), tmp_path / "a.xdmf"
    u, p = noise(FunctionSpace(mesh, "P", 3), "u"), noise(FunctionSpace(mesh, "P", 2), "p")
    k = noise(FunctionSpace(mesh, "DG", 0), "k")
    with pytest.warns(FormcWarning, match=f"'u' has degree 3.* into {2**dim} .*vtu"):
        write(path, p, u, k)
    grid = read(path)
    assert grid.GetNumberOfCells() == 2**dim * mesh.num_cells
    assert signed_sizes(grid, dim).min() > 0
    assert signed_sizes(grid, dim).sum() == pytest.approx(1)
    assert arrays(grid.GetPointData())["u"] == pytest.approx(u.at(points_of(grid)[:, :dim]))
    x, values = inside(grid, dim)
    assert values["p"] == pytest.approx(p.at(x))
    assert values["k"] == pytest.approx(k.at(x))


def test_expressions_keep_their_degree_and_their_jumps(tmp_path):
    mesh, path = UnitSquareMesh(2, 2), tmp_path / "a.vtu"
    x, y = SpatialCoordinate(mesh)
    u = Function(FunctionSpace(mesh, "P", 2)).interpolate(abs(x - 0.5) * y)
    for expr, exact in [
        (u * u, lambda x, y: (x - 0.5) ** 2 * y**2),
        (u.dx(0), lambda x, y: np.sign(x - 0.5) * y),
        (conditional(x < 0.5, 1, 7), lambda x, y: np.where(x < 0.5, 1, 7)),
        (CellVolume(mesh) * x, lambda x, y: x / 8),
    ]:
        write(path, e=expr)
        points, values = inside(read(path), 2)
        assert values["e"] == pytest.approx(exact(*points.T))
    write(path, e=sin(x))
    grid = read(path)
    assert grid.GetNumberOfPoints() == 25
    assert arrays(grid.GetPointData())["e"] == pytest.approx(np.sin(points_of(grid)[:, 0]))


@both_formats
def test_a_bare_mesh_has_all_its_overlapping_tags(tmp_path, suffix):
    mesh, path = shuffled_mesh(2, 4), tmp_path / f"a{suffix}"
    mesh.mark_cells(3, lambda x: x[0] < 0.75)
    mesh.mark_cells(7, lambda x: x[0] < 0.25)
    mesh.mark_cells("côté <haut>", lambda x: x[1] > 0.5)
    write(path, mesh)
    x, y = mesh.points[mesh.cells].mean(1).T
    assert {name: list(a) for name, a in arrays(read(path).GetCellData()).items()} == {
        "cell_tags": list(np.select([x < 0.25, x < 0.75], [7, 3])),
        "tag 3": list(x < 0.75),
        "tag côté <haut>": list(y > 0.5),
    }


def test_a_written_mesh_is_read_again_with_its_numbered_tags(tmp_path):
    mesh = shuffled_mesh(2, 4)
    mesh.mark_cells(5, lambda x: x[0] < 0.5)
    mesh.mark_cells("top", lambda x: x[1] > 0.5)
    write(tmp_path / "a.vtu", noise(FunctionSpace(mesh, "P", 3)))
    again = read_mesh(tmp_path / "a.vtu")
    assert np.array_equal(again.points, mesh.points)
    assert np.array_equal(again.tagged_cells(5), mesh.tagged_cells(5))


@both_formats
def test_names_stay_text(tmp_path, suffix):
    names = ["a \"b\" & 'c'", "<T>", "température σ 𝜀", "&amp;", "]]>", "a\tb\nc", "path"]
    u, path = noise(FunctionSpace(UnitSquareMesh(1, 1), "P", 1)), tmp_path / f"é & <a>{suffix}"
    write(path, **dict.fromkeys(names, u))
    found = arrays(read(path).GetPointData())
    assert {name: list(values) for name, values in found.items()} == dict.fromkeys(
        names, list(u.values)
    )
    assert path.read_bytes().isascii()


@both_formats
def test_nan_is_written_as_it_is(tmp_path, suffix):
    k = Function(FunctionSpace(UnitIntervalMesh(4), "DG", 0), "k")
    k.values = [1, np.nan, -np.inf, 4]
    with pytest.warns(FormcWarning, match=r"NaN or infinite at 2 of 4 cells.*\(0.375\) to \(0.625"):
        write(tmp_path / f"a{suffix}", k)
    found = arrays(read(tmp_path / f"a{suffix}").GetCellData())["k"]
    assert np.array_equal(found, k.values, equal_nan=True)


def test_a_large_xdmf_file_opens(tmp_path):
    """As text, its points would pass the 10 MB that VTK's parser takes."""
    mesh = IntervalMesh(400_000, 1 / 3, np.pi)
    write(tmp_path / "a.xdmf", mesh)
    assert np.array_equal(points_of(read(tmp_path / "a.xdmf"))[:, :1], mesh.points)


def test_binary_files_go_with_the_xdmf_file_that_names_them(tmp_path, monkeypatch):
    monkeypatch.setattr(xdmf, "MAX_INLINE", 0)
    mesh = shuffled_mesh(2, 2)
    u = noise(VectorFunctionSpace(mesh, "P", 2), "u")
    write(tmp_path / "é.xdmf", u)
    write(tmp_path / "è.xdmf", u)
    u.values *= 2
    write(tmp_path / "é.xdmf", u)
    assert len(list(tmp_path.iterdir())) == 2 * 4
    assert_holds(tmp_path / "é.xdmf", mesh, {"u": u})
    u.values /= 2
    assert_holds(tmp_path / "è.xdmf", mesh, {"u": u})


@pytest.mark.parametrize("family", ["P", "DG"])
def test_a_grid_of_some_cells_holds_only_their_points(tmp_path, family):
    mesh = shuffled_mesh(2, 3)
    mesh.mark_cells(4, lambda x: x[0] < 0.5)
    u, cells = noise(FunctionSpace(mesh, family, 3), "u"), np.array([11, 2, 3, 17, 8])
    write_vtu(tmp_path / "a.vtu", build_grid(*collect([u], {}), cells))
    grid = read(tmp_path / "a.vtu")
    x, values = inside(grid, 2)
    assert list(mesh.locate(x)[0]) == list(cells)
    assert values["u"] == pytest.approx(u.at(x))
    assert list(values["cell_tags"]) == list(4 * np.isin(cells, mesh.tagged_cells(4)))
    assert len(np.unique(cells_of(grid))) == grid.GetNumberOfPoints()
    write_vtu(tmp_path / "a.vtu", build_grid(*collect([u], {}), cells[:0]))
    assert read(tmp_path / "a.vtu").GetNumberOfCells() == 0


def test_mistakes_are_named_and_leave_the_old_file(tmp_path):
    mesh, path = UnitSquareMesh(1, 1), tmp_path / "a.vtu"
    mesh.mark_cells(1, lambda x: x[0] < 0.5)
    V = FunctionSpace(mesh, "P", 1)
    u = Function(V, "u")
    path.write_text("old")
    for message, call in {
        "nothing to write": lambda: write(path),
        "path first": lambda: write(u, path),
        r"\.vtu or \.xdmf": lambda: write(tmp_path / "a.vtk", u),
        "use TimeSeries": lambda: write(tmp_path / "a.pvd", u),
        r"end the name in \.pvd": lambda: TimeSeries(path),
        "called 'u'": lambda: write(path, u, u.copy()),
        "called 'cell_tags'": lambda: write(path, cell_tags=u),
        "XML cannot": lambda: write(path, u.copy("a\0")),
        "different meshes": lambda: write(path, u, UnitSquareMesh(1, 1)),
        "trial function": lambda: write(path, TrialFunction(V)),
        "no mesh": lambda: write(path, u, Constant(0.5)),
        "takes Functions": lambda: write(path, V),
        r"takes Functions.*\*": lambda: write(path, [u, u]),
        "only on facets": lambda: write(path, FacetNormal(mesh)),
        "Cannot write": lambda: write(path / "b.vtu", u),
    }.items():
        with pytest.raises(FormcError, match=message):
            call()
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def steps(path):
    entries = ET.parse(path).getroot().findall("Collection/DataSet")
    return [(float(e.get("timestep")), read(path.parent / e.get("file"))) for e in entries]


def test_a_series_is_complete_after_every_step(tmp_path):
    path = tmp_path / "out" / 'a "&" é.pvd'
    series, t, times = TimeSeries(path), Constant(0.0), [0.0, 0.1 + 0.2, 1 / 3]
    for n, time in enumerate(times, 1):
        mesh = UnitIntervalMesh(n)
        t.assign(time)
        series.write(u=t * SpatialCoordinate(mesh)[0], time=t)
        assert [time for time, _ in steps(path)] == times[:n]
    path.parent.rename(tmp_path / "moved")
    for n, (time, grid) in enumerate(steps(tmp_path / "moved" / path.name), 1):
        assert arrays(grid.GetPointData())["u"] == pytest.approx(np.linspace(0, time, n + 1))


def test_a_failed_step_leaves_the_series_as_it_was(tmp_path, monkeypatch):
    path, mesh = tmp_path / "a.pvd", UnitIntervalMesh(2)
    series = TimeSeries(path)
    series.write(mesh, time=1)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    for time, message in (1, "not come after"), (np.nan, "finite"), (None, "finite"):
        with pytest.raises(FormcError, match=message):
            series.write(mesh, time=time)
    with pytest.raises(FormcError, match="time=t"):
        series.write(mesh, 2.0)

    def interrupted(file, *arguments, **options):
        file.write_text("half")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("meshio.vtu.write", interrupted)
        series.write(mesh, time=2)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before
    series.write(mesh, time=2)
    assert [time for time, _ in steps(path)] == [1, 2]
    TimeSeries(path).write(mesh, time=0)
    assert [time for time, _ in steps(path)] == [0]
