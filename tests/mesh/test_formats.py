"""Other programs' meshes: files from their own writers, and text laid out by their manuals."""

import contextlib
import gzip
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import h5py
import meshio
import numpy as np
import pytest
import pyvista
from scipy.io import netcdf_file
from vtkmodules import vtkIOLegacy, vtkIOXML

from formc import *

EXPORTS = Path(__file__).parent / "exports"
pytestmark = pytest.mark.usefixtures("quick_kernels")


@pytest.fixture
def quick_kernels(default_settings):
    settings.backend = "numpy"


@pytest.fixture
def read(tmp_path):
    """Write some files, given as name=text with _ for the dot, and read the first."""

    def read(**files):
        paths = [tmp_path / ".".join(name.rsplit("_", 1)) for name in files]
        for path, data in zip(paths, files.values()):
            path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_mesh(paths[0])

    return read


def size(mesh, tag=None):
    return pytest.approx(assemble(1 * (dx if tag is None else dx(tag))(domain=mesh)))


def centre(mesh, tag):
    """The size and the centroid of some boundary facets."""
    total = assemble(1 * ds(tag, domain=mesh))
    return pytest.approx([total, *(assemble(x * ds(tag)) / total for x in SpatialCoordinate(mesh))])


@pytest.mark.parametrize("suffix", ["inp", "bdf", "med", "su2", "unv", "vtk", "mesh"])
def test_exports_keep_their_groups(suffix):
    mesh = read_mesh(EXPORTS / f"plate.{suffix}")
    has_names = suffix in ("inp", "med", "su2", "unv")
    steel, copper, hot, cold = ("steel", "copper", "hot", "cold") if has_names else (1, 2, 4, 6)
    assert size(mesh) == 2
    assert centre(mesh, hot) == [1, 0, 0.5] and centre(mesh, cold) == [1, 2, 0.5]
    assert suffix == "su2" or (size(mesh, steel), size(mesh, copper)) == (0.5, 1.5)


@pytest.mark.parametrize(
    "path", sorted(EXPORTS.glob("*a.*")) + sorted(EXPORTS.glob("prisms.*")), ids=lambda p: p.name
)
def test_quadratic_exports_stay_curved(path):
    mesh = read_mesh(path, simplices=path.stem == "prisms")
    # Parabolas miss the quarter pipe by 0.1%, and straight cells by 10%.
    assert assemble(1 * dx(domain=mesh)) == pytest.approx(0.75 * pi, rel=2e-3)
    assert centre(mesh, "end" if "end" in mesh.facet_tags else 1) == [1, 1.5, 0, 0.5]


def test_netgen():
    plate, brick = read_mesh(EXPORTS / "plate.vol"), read_mesh(EXPORTS / "brick.vol.gz")
    assert size(plate, "steel") == 2 and size(brick, "steel") == 6
    assert centre(plate, "hot") == [1, 0, 0.5] and centre(plate, "long side") == [4, 1, 0.5]
    assert centre(brick, "hot") == [6, 0, 1, 1.5]


def test_older_netgen_files_and_their_periodicity(read):
    text = (
        "mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 3 1 2 3\nedgesegmentsgi2\n1\n"
        "2 0 1 2 -1 -1 1 0 5 0 5 1\npoints\n3\n0 0 0\n3 0 0\n0 1 0\nbcnames\n2\n1 a\n2 floor\n"
    )
    assert centre(read(a_vol=text), "floor") == [3, 1.5, 0]
    with pytest.warns(FormcWarning, match="periodic"):
        read(a_vol=text + "identifications\n1\n1 2 1\nidentificationtypes\n1\n 2\nendmesh")


def test_dolfinx_tags_and_steps():
    mesh = read_mesh(EXPORTS / "dolfinx.xdmf")
    assert (size(mesh, 1), size(mesh, 2)) == (0.5, 0.5) and centre(mesh, 7) == [1, 0, 0.5]
    for step, scale in (0, 1), (-1, 2):
        u = read_functions(EXPORTS / "dolfinx.xdmf", step)["u"]
        assert u.at([0.3, 0.2]) == pytest.approx(0.7 * scale)
    with pytest.raises(MeshError, match="2 steps"):
        read_functions(EXPORTS / "dolfinx.xdmf", 2)


NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 1., 1.\n4, 0., 1.\n"
SQUARE = NODES + "*Element, type=CPE3\n1, 1, 2, 3\n2, 1, 3, 4\n"
CAE = f"""*Heading
** Job name: Job-1 Model name: Model-1
*Preprint, echo=NO, model=NO
*Part, name=Tile
{SQUARE}*Nset, nset=Whole, generate
 1, 4, 1
*Elset, elset=Whole, generate
 1, 2, 1
*Solid Section, elset=Whole, material=Steel
,
*End Part
*Assembly, name=Assembly
*Instance, name=Tile-1, part=Tile
*End Instance
*Instance, name="Tile 2", part=TILE
  3., 0., 0.
  0., 0., 0., 0., 0., 1., 90.
*End Instance
*Nset, nset=Fixed, instance=Tile-1
 1, 4
*Elset, elset=_Load_S2, internal, instance="Tile 2"
 1,
*Surface, type=ELEMENT, name=Load
_LOAD_S2, S2
*Surface, name=Rim
Tile-1.Whole,
*End Assembly
*Step, name=Step-1
*Node Output
U
*End Step
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_abaqus_assembly(encoding, read):
    mesh = read(a_inp=CAE.replace("\n", "\r\n").encode(encoding))
    assert mesh.cell_tags == ["Tile 2", "Tile 2.Whole", "Tile-1", "Tile-1.Whole", "Whole"]
    assert mesh.facet_tags == ["Fixed", "Load", "Rim"]
    assert (size(mesh, "Whole"), size(mesh, "Tile 2.Whole")) == (2, 1)
    # The second tile is shifted, and then turned, so that its side x = 1 comes to y = 4.
    assert centre(mesh, "Load") == [1, -0.5, 4]
    assert centre(mesh, "Fixed") == [1, 0, 0.5] and centre(mesh, "Rim") == [4, 0.5, 0.5]


def test_abaqus_sets_add_up_nest_and_come_from_other_files(read):
    mesh = read(
        a_inp="*INCLUDE, INPUT=nodes.inp\n*Element, type=S3R\n7,1,2,3\n*ELEMENT, TYPE=CAX3H,\n"
        "ELSET=upper\n9,1,\n3,4\n*Elset, elset=a\n7\n*Elset, elset=both\nA, UPPER\n"
        "*Elset, elset=twice\n7\n*Elset, elset=Twice, generate\n9, 1000000000000\n",
        nodes_inp=NODES,
    )
    found = [mesh.tagged_cells(tag).tolist() for tag in ("upper", "a", "both", "twice")]
    assert found == [[1], [0], [0, 1], [0, 1]]


CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


@pytest.mark.parametrize(
    ("kind", "corners", "faces"),
    [
        ("C3D4", [0, 1, 3, 4], ["123", "142", "243", "341"]),
        ("C3D8R", range(8), ["1234", "5876", "1562", "2673", "3784", "4851"]),
    ],
)
def test_abaqus_faces_are_those_of_its_manual(kind, corners, faces, read):
    points = CUBE[corners]
    nodes = "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(points, 1))
    element = f"*Element, type={kind}\n1" + "".join(f", {i + 1}" for i in range(len(points)))
    surfaces = "".join(f"\n*Surface, name=f{i}\n1, S{i + 1}" for i in range(len(faces)))
    mesh = read(a_inp=f"*Node\n{nodes}{element}{surfaces}")
    for i, face in enumerate(faces):
        middle = points[[int(n) - 1 for n in face]].mean(0)
        assert centre(mesh, f"f{i}").expected[1:] == pytest.approx(middle)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("*Nset, nset=pin\n1\n", "'pin' cover no facets"),
        ("*Element, type=SPRINGA\n3, 1, 2\n", "'SPRINGA'"),
        ("*Elset, elset=a\nmissing\n", "'missing'"),
        ("*Tie, name=t\na, b\n", r"\*Tie"),
        ("*Node\n5, 2, 2\n*Element, type=B21\n3, 3, 5\n", "1 elements of lower dimension"),
    ],
)
def test_what_is_left_out_is_named(more, message, read):
    with pytest.warns(FormcWarning, match=message) as caught:
        assert read(a_inp=SQUARE + more).num_cells == 2
    assert caught[0].filename == __file__


def test_node_sets_become_the_facets_or_the_cells_that_they_cover():
    square = UnitSquareMesh(4, 4)
    x, y = square.points.T
    masks = {"side": x == 0, "half": x <= 0.5, "joint": x == 0.5, "more": (x == 0) | (x + y == 2)}
    sets = {name: np.flatnonzero(mask) for name, mask in masks.items()}
    with pytest.warns(FormcWarning, match="'more' keep only"):
        mesh = read_mesh(meshio.Mesh(square.points, [("triangle", square.cells)], point_sets=sets))
    assert mesh.cell_tags == ["half"] and size(mesh, "half") == 0.5
    assert centre(mesh, "side") == centre(mesh, "more").expected == [1, 0, 0.5]
    assert assemble(1 * dS("joint", domain=mesh)) == pytest.approx(1)


def test_nastran_fields_systems_and_names(read):
    mesh = read(
        a_dat="""SOL 101
CEND
BEGIN BULK
$HMNAME PROP                   7"skin"
CORD2C,5,,1.,0.,0.,1.,0.,1.,+A
+A,2.,0.,0.
GRID           1              0.      0.      0.
GRID*                  2                           10.-1             0.0*G2
*G2                  0.0
GRID,3,5,2.+0,90.,0.
INCLUDE 'more.bdf'
CTRIA3         1       7       1       2       3     30.
ctria3\t2\t8\t1\t3\t4
ENDDATA
""",
        more_bdf="GRID,4,,0.,.2D1\n",
    )
    assert mesh.points == pytest.approx(np.array([[0, 0], [1, 0], [1, 2], [0, 2]]))
    assert mesh.cell_tags == [7, 8, "skin"] and mesh.tagged_cells("skin").tolist() == [0]


@pytest.mark.parametrize("first", [0, 1])
def test_triangle_and_tetgen(first, read):
    a, b, c, d = range(first, first + 4)
    node = f"# corners\n4 2 1 1\n{a} 0 0 .5 1\n{b} 1 0 .5 1\n{c} 1 1 .5 1\n{d} 0 1 .5 1 # last\n"
    ele = f"2 3 1\n{a} {a} {b} {c} 10\n{b} {a} {c} {d} 20\n# Generated by triangle -pA\n"
    assert centre(read(a_node=node, a_ele=ele), 1) == [4, 0.5, 0.5]
    mesh = read(a_ele=ele, a_poly=f"0 2 0 1\n2 1\n{a} {a} {b} 5\n{b} {b} {c} 0\n0\n")
    assert (mesh.cell_tags, mesh.facet_tags) == ([10, 20], [5]) and centre(mesh, 5) == [1, 0.5, 0]
    mesh = read(
        b_node=f"4 3 0 0\n{a} 0 0 0\n{b} 3 0 0\n{c} 0 3 0\n{d} 0 0 3\n",
        b_ele=f"1 4 0\n{a} {a} {b} {c} {d}\n",
        b_face=f"1 1\n{a} {a} {b} {d} -2\n",
    )
    assert centre(mesh, -2) == [4.5, 1, 0, 1]


DOLFIN = """<?xml version="1.0"?><dolfin xmlns:dolfin="http://fenicsproject.org">
<mesh celltype="triangle" dim="2"><vertices size="4"><vertex index="0" x="0" y="0"/>
<vertex index="1" x="1" y="0"/><vertex index="2" x="0" y="1"/><vertex index="3" x="1" y="1"/>
</vertices><cells size="2"><triangle index="0" v0="0" v1="1" v2="2"/>
<triangle index="1" v0="3" v1="1" v2="2"/></cells>%s</mesh></dolfin>"""


def mesh_function(dim, values):
    rows = "".join(f'<entity index="{i}" value="{v}"/>' for i, v in enumerate(values))
    return f'<dolfin><mesh_function type="uint" dim="{dim}">{rows}</mesh_function></dolfin>'


# The edges are 01 02 12 13 23 to newer versions, and 12 02 01 23 13 to older ones.
@pytest.mark.parametrize("markers", [[5, 6, 0, 7, 0], [0, 6, 5, 0, 7]])
def test_dolfin_region_files_of_either_numbering(markers, read):
    mesh = read(a_xml=DOLFIN % "", a_facet_region_xml=mesh_function(1, markers))
    assert [centre(mesh, tag) for tag in (5, 6, 7)] == [[1, 0.5, 0], [1, 0, 0.5], [1, 1, 0.5]]


def test_dolfin_domains_gzip_and_doubt(read):
    domains = (
        '<domains><mesh_value_collection type="uint" dim="1" size="1">'
        '<value cell_index="1" local_entity="0" value="4"/></mesh_value_collection></domains>'
    )
    mesh = read(**{"b.xml_gz": gzip.compress((DOLFIN % domains).encode())})
    assert centre(mesh, 4) == [1, 0.5, 1]
    with pytest.warns(FormcWarning, match="fits both"):
        read(a_xml=DOLFIN % "", a_facet_region_xml=mesh_function(1, [0, 0, 0, 1, 2]))


def item(shape, text):
    return f'<DataItem Dimensions="{shape}" Format="XML">{text}</DataItem>'


def test_xdmf_of_legacy_dolfin_and_mixed_topology(read):
    points = f'<Geometry GeometryType="XY">{item("5 2", "0 0 1 0 1 1 0 1 2 0")}</Geometry>'
    mesh = read(
        a_xdmf=f"""<Xdmf><Domain><Grid Name="mesh">{points}
        <Topology TopologyType="Mixed">{item(13, "5 0 1 2 3  2 2 0 3  4 1 4 2")}</Topology>
        <Attribute Name="f" Center="Cell">{item("3 1", "1 9 2")}</Attribute>
        <Set Name="tip" SetType="Cell">{item(1, 2)}</Set></Grid>
        <Grid Name="more"><Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
        <Topology TopologyType="PolyLine" NodesPerElement="2">{item("1 2", "1 4")}</Topology>
        <Attribute Name="g" Center="Cell">{item("1 1", 8)}</Attribute></Grid></Domain></Xdmf>"""
    )
    assert (size(mesh, 1), size(mesh, 2), size(mesh, "tip")) == (1, 0.5, 0.5)
    assert centre(mesh, 9) == [1, 0, 0.5] and centre(mesh, 8) == [1, 1.5, 0]


def vtk_grid():
    """The unit cube in tetrahedra, with what ParaView adds to a file."""
    cube = UnitCubeMesh(2, 2, 2)
    grid = pyvista.UnstructuredGrid({10: np.array(cube.cells)}, np.array(cube.points))
    grid.cell_data["region"] = 1 + (grid.cell_centers().points[:, 0] > 0.5)
    grid.cell_data["vtkOriginalCellIds"] = np.arange(grid.n_cells) // 2
    grid.cell_data["number"] = np.arange(grid.n_cells)
    grid.point_data["the velocity"] = 2 * grid.points
    grid.field_data["note"] = ["a b", "c"]
    grid.GetPoints().GetData().GetRange(-1)
    return grid


@pytest.mark.parametrize(
    ("name", "calls"),
    [
        ("a.vtu", "SetDataModeToAscii"),
        ("a.vtu", "SetDataModeToBinary SetCompressorTypeToNone"),
        ("a.vtu", "SetDataModeToBinary SetByteOrderToBigEndian SetHeaderTypeToUInt64"),
        ("a.vtu", "SetCompressorTypeToNone"),
        ("a.vtu", "SetCompressorTypeToLZMA"),
        ("a.vtu", "EncodeAppendedDataOff SetHeaderTypeToUInt64"),
        ("a.vtk", "SetFileTypeToASCII"),
        ("a.vtk", "SetFileTypeToBinary"),
        ("old.vtk", "SetFileTypeToASCII"),
        ("old.vtk", "SetFileTypeToBinary"),
    ],
)
def test_every_way_that_vtk_saves(name, calls, tmp_path):
    is_xml = name.endswith("u")
    writer = (
        vtkIOXML.vtkXMLUnstructuredGridWriter if is_xml else vtkIOLegacy.vtkUnstructuredGridWriter
    )()
    writer.SetInputData(vtk_grid())
    writer.SetFileName(str(tmp_path / name))
    if name == "old.vtk":
        writer.SetFileVersion(42)
    for call in calls.split():
        getattr(writer, call)()
    writer.Write()
    velocity = read_functions(tmp_path / name)["the velocity"]
    mesh = velocity.space.mesh()
    assert mesh.cell_tags == [1, 2] and size(mesh, 2) == 0.5
    assert velocity.at([0.1, 0.2, 0.3]) == pytest.approx([0.2, 0.4, 0.6])


@pytest.mark.parametrize("suffix", ["vtp", "vtk", "stl", "ply", "obj"])
def test_surfaces(suffix, tmp_path):
    surface = pyvista.PolyData(CUBE[[0, 1, 3, 4]].astype(float), [3, 0, 1, 2, 3, 0, 3, 1])
    (surface.strip() if "v" in suffix else surface).save(tmp_path / f"a.{suffix}")
    mesh = read_mesh(tmp_path / f"a.{suffix}")
    assert (mesh.dim, mesh.geometric_dimension, mesh.num_vertices, size(mesh)) == (2, 3, 4, 1)


def test_pieces_are_joined_and_ghosts_dropped(tmp_path, read):
    grid = vtk_grid()
    del grid.cell_data["number"]
    for i, cells in enumerate([range(30), range(20, 48)]):
        grid.extract_cells(cells).save(tmp_path / f"p{i}.vtu")
    pieces = '<Piece Source="p0.vtu"/><Piece Source="p1.vtu"/>'
    mesh = read(a_pvtu=f'<VTKFile type="PUnstructuredGrid"><P>{pieces}</P></VTKFile>')
    assert (mesh.num_cells, mesh.num_vertices) == (48, 27)
    with pytest.raises(MeshError, match="needs the file.*p2.vtu"):
        read(a_pvtu='<VTKFile type="PUnstructuredGrid"><Piece Source="p2.vtu"/></VTKFile>')


def test_blocks_of_paraview_keep_their_names(tmp_path):
    grid = vtk_grid()
    halves = {name: grid.extract_values(n, scalars="region") for n, name in ((1, "a"), (2, "b"))}
    pyvista.MultiBlock(halves).save(tmp_path / "a.vtm")
    mesh = read_mesh(tmp_path / "a.vtm")
    assert (mesh.num_vertices, size(mesh, "a"), size(mesh, "b")) == (27, 0.5, 0.5)


def test_boxes_with_repeated_corners_are_the_cells_that_they_stand_for(read):
    mesh = read(
        a_inp=NODES + "5, 2, 0\n*Element, type=CPS4\n1, 1, 2, 3, 4\n2, 2, 5, 3, 3\n"
        "*Elset, elset=_PickedSet2, internal\n2\n*Surface, name=slope\n2, S2\n"
    )
    assert size(mesh, "_PickedSet2") == 0.5 and centre(mesh, "slope") == [2**0.5, 1.5, 0.5]
    for corners, volume in ("01334577", 1 / 2), ("01334444", 1 / 6), ("01234444", 1 / 3):
        cells = [("hexahedron", [list(map(int, corners))])]
        assert size(read_mesh(meshio.Mesh(CUBE, cells), simplices=True)) == volume


def test_a_crack_stays_open():
    points = [[0, 0], [1, 0], [0, 1], [0, -1], [1, 0]]
    assert read_mesh(meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 3, 4]])])).num_vertices == 5


@pytest.mark.parametrize("kind", ["classic", "hdf5"])
def test_exodus_blocks_sides_and_results(kind, tmp_path):
    def names(*words):
        return np.array(words, "S33").view("S1").reshape(len(words), 33)

    arrays = {f"coord{name}": 1.0 * x for name, x in zip("xyz", CUBE.T)}
    arrays |= {"connect1": [range(1, 9)], "eb_prop1": [5], "eb_names": names("body")}
    arrays |= {"ss_prop1": range(1, 7), "ss_names": names("front", *[""] * 5)}
    arrays |= {f"{k}_ss{i}": [v] for i in range(1, 7) for k, v in (("elem", 1), ("side", i))}
    arrays |= {"ns_prop1": [1], "ns_names": names("lid"), "node_ns1": [5, 6, 7, 8]}
    arrays |= {"time_whole": [0.0], "name_nod_var": names("T"), "vals_nod_var1": [1.0 * CUBE[:, 1]]}
    with (h5py.File if kind == "hdf5" else netcdf_file)(tmp_path / "a.e", "w") as file:
        for name, values in arrays.items():
            values = np.asarray(values)
            if kind == "hdf5":
                file[name] = values
                continue
            for n in set(values.shape) - set(file.dimensions.values()):
                file.createDimension(f"n{n}", n)
            code = {"f": "d", "i": "i", "S": "c"}[values.dtype.kind]
            file.createVariable(name, code, [f"n{n}" for n in values.shape])[:] = values
        if kind == "hdf5":
            file["connect1"].attrs["elem_type"] = np.bytes_("HEX8")
        else:
            file.variables["connect1"].elem_type = "HEX8"
    T = read_functions(tmp_path / "a.e")["T"]
    mesh = T.space.mesh()
    assert mesh.cell_tags == [5, "body"] and T.at([0.5, 0.25, 0.5]) == pytest.approx(0.25)
    # The sides of Exodus go round the element, and then come its bottom and its top.
    sides = [
        (0.5, 0, 0.5),
        (1, 0.5, 0.5),
        (0.5, 1, 0.5),
        (0, 0.5, 0.5),
        (0.5, 0.5, 0),
        (0.5, 0.5, 1),
    ]
    for tag, middle in zip(["front", 2, 3, 4, 5, 6, "lid"], [*sides, sides[-1]]):
        assert centre(mesh, tag) == [1, *middle]


TRIANGLES = meshio.Mesh(1.0 * CUBE[:4], [("triangle", np.array([[0, 1, 2], [0, 2, 3]], np.int32))])
LEFT_TO_MESHIO = [
    "avs",
    "dat",
    "dato",
    "h5m",
    "hmf",
    "mdpa",
    "meshb",
    "obj",
    "off",
    "ply",
    "stl",
    "wkt",
]


@pytest.mark.parametrize("suffix", LEFT_TO_MESHIO)
@pytest.mark.slow
def test_formats_of_meshio_whole_and_truncated(suffix, tmp_path, read):
    TRIANGLES.write(tmp_path / f"whole.{suffix}")
    mesh = read_mesh(tmp_path / f"whole.{suffix}")
    assert (mesh.num_vertices, size(mesh)) == (4, 1)
    data = (tmp_path / f"whole.{suffix}").read_bytes()
    for length in range(1, len(data), len(data) // 15):
        with contextlib.suppress(MeshError), warnings.catch_warnings(action="ignore"):
            read(**{f"cut_{suffix}": data[:length]})


@pytest.mark.parametrize("suffix", ["inp", "bdf", "med", "vtu", "xdmf", "vol", "dato"])
@pytest.mark.slow
def test_quadratic_cells_as_meshio_writes_them(suffix, tmp_path):
    data = meshio.read(EXPORTS / "tetrahedra.vtk")
    meshio.write_points_cells(tmp_path / f"a.{suffix}", data.points.round(9), data.cells[-1:])
    mesh = read_mesh(tmp_path / f"a.{suffix}")
    assert len(mesh.cell_tags) < 2
    assert assemble(1 * dx(domain=mesh)) == pytest.approx(0.75 * pi, rel=2e-3)


def test_names_that_meshio_drops_are_reported(read):
    with pytest.warns(FormcWarning, match="groups 'roof'"):
        read(a_obj="v 0 0 0\nv 1 0 0\nv 0 1 0\ng roof\nf 1 2 3\n")


def test_live_objects_need_none_of_their_packages():
    converted = read_mesh(meshio.read(EXPORTS.parent / "samples" / "plate-2.2.msh"))
    assert size(converted, "copper") == 1.5 and centre(converted, "hot side") == [1, 0, 0.5]
    assert size(read_mesh(meshio.read(EXPORTS / "plate.med")), "copper") == 1.5

    exact = read_mesh(EXPORTS / "plate.vol").points / 3
    netgen = SimpleNamespace(
        Save=lambda path: Path(path).write_bytes((EXPORTS / "plate.vol").read_bytes()),
        Coordinates=lambda: exact,
    )
    assert np.array_equal(read_mesh(SimpleNamespace(ngmesh=netgen)).points, exact)

    elements = {2: ([2], [[1]], [[30, 10, 20]]), 1: ([1], [[2]], [[10, 20]])}
    model = SimpleNamespace(
        mesh=SimpleNamespace(
            getNodes=lambda: ([10, 20, 30], [0, 0, 0, 2, 0, 0, 0, 1, 0], []),
            getElements=lambda dim, tag: elements[dim],
        ),
        getEntities=lambda: [(1, 1), (2, 1)],
        getPhysicalGroupsForEntity=lambda dim, tag: [dim + 4],
        getPhysicalName=lambda dim, tag: "floor" * (dim == 1),
    )
    mesh = read_mesh(model)
    assert size(mesh, 6) == 1 and centre(mesh, "floor") == [2, 1, 0]


@pytest.mark.slow
def test_live_gmsh_and_netgen():
    gmsh, occ = pytest.importorskip("gmsh"), pytest.importorskip("netgen.occ")
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [1], name="rim")
        with pytest.raises(MeshError, match="no mesh yet"):
            read_mesh(gmsh.model)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(4)
        disk = read_mesh(gmsh.model)
    finally:
        gmsh.finalize()
    assert size(disk) == pi and assemble(1 * ds("rim", domain=disk)) == pytest.approx(2 * pi)
    face = occ.Circle((0, 0), 1).Face()
    face.edges.name = "rim"
    made = occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.2)
    made.SecondOrder()
    assert assemble(1 * ds("rim", domain=read_mesh(made))) == pytest.approx(2 * pi, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a_inp", SQUARE + "*NGEN\n1, 4\n", r"\*NGEN"),
        ("a_inp", "*INCLUDE, INPUT=a.inp\n", "twice"),
        ("a_inp", "*INCLUDE, INPUT=b.inp\n", "needs the file"),
        ("a_bdf", "CTETRA,1,1,1,2,3,4,5\n", "some edges"),
        ("a_su2", "NZONE= 2\n", "2 zones"),
        ("a_mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a_xml", "<svg/>", "no mesh of DOLFIN"),
        ("a_vtu", '<VTKFile type="ImageData"/>', "ImageData"),
        ("a_node", "1 2 0 0\n1 0 0\n", "needs the file.*a.ele"),
    ],
)
def test_valid_files_that_are_refused_are_not_called_damaged(name, text, message, read):
    with pytest.raises(MeshError, match=message) as caught:
        read(**{name: text})
    assert "is damaged" not in str(caught.value)


@pytest.mark.parametrize("suffix", ["inp", "bdf", "su2", "unv", "vtk", "mesh", "vol", "med"])
@pytest.mark.slow
def test_damage_gives_a_mesh_or_a_mesh_error(suffix, read):
    random, data = np.random.default_rng(0), (EXPORTS / f"plate.{suffix}").read_bytes()
    words = [b"", b"-1", b"1e99", b"nan", b"9" * 25, b"\n", b",", b"x"]
    for at, span, word in random.integers([len(data), 9, len(words)], size=(40, 3)):
        cut = (
            data[:at]
            if suffix == "med" or span == 0
            else data[:at] + words[word] + data[at + span :]
        )
        with contextlib.suppress(MeshError), warnings.catch_warnings(action="ignore"):
            assert np.isfinite(read(**{f"a_{suffix}": cut}).points).all()


def test_threads_leave_the_streams_and_the_warnings_alone():
    paths = [EXPORTS / "plate.vtk", EXPORTS / "plate.med"] * 4
    for path in paths[:2]:
        read_mesh(path)
    before = sys.stdout, sys.stderr, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        assert {mesh.num_cells for mesh in pool.map(read_mesh, paths)} == {8}
    assert (sys.stdout, sys.stderr, warnings.filters) == before
