import contextlib
import re
import struct
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest

from formc import DirichletBC, FunctionSpace
from formc.errors import FormcWarning, MeshError
from formc.mesh import read_mesh

SAMPLES = Path(__file__).parent / "samples"
EXAMPLES = Path(__file__).parents[2] / "examples"
PLATES = [
    "4.1",
    "4.1-binary",
    "2.2",
    "2.2-binary",
    "save-all",
    "parametric",
    "windows",
    "second-order",
]


def sample(name):
    return (SAMPLES / f"plate-{name}.msh").read_bytes()


@pytest.fixture
def read(tmp_path):
    def read(data, name="mesh.msh"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_mesh(tmp_path / name)

    return read


def check_plate(mesh, measure):
    """The rectangle [0, 2] x [0, 1], split at x = 0.5."""
    assert (mesh.dim, mesh.num_vertices, mesh.num_cells) == (2, 39, 56)
    for *tags, area in ("steel", 1, 0.5), ("copper", 2, 1.5), ("plate", 10, 2):
        assert [measure.cells(mesh, tag) for tag in tags] == pytest.approx([area] * 2)
    for *tags, length in ("hot side", 1, 1), ("côté froid", 2, 1), ("outer", 3, 6), ("joint", 4, 1):
        assert [measure.facets(mesh, tag) for tag in tags] == pytest.approx([length] * 2)
    assert (measure.facet_corners(mesh, mesh.interior_facets("joint"))[..., 0] == 0.5).all()
    assert (measure.facet_corners(mesh, mesh.exterior_facets("côté froid"))[..., 0] == 2).all()


@pytest.mark.parametrize("name", PLATES)
def test_plates(name, measure):
    check_plate(read_mesh(SAMPLES / f"plate-{name}.msh"), measure)


@pytest.mark.parametrize("suffix", ["msh", "vtk", "mesh"])
def test_plates_without_groups(suffix, measure, capfd):
    mesh = read_mesh(str(SAMPLES / f"plate-no-groups.{suffix}"))
    assert (mesh.dim, mesh.num_vertices, mesh.num_cells) == (2, 39, 56)
    assert measure.cells(mesh) == pytest.approx(2) and capfd.readouterr() == ("", "")


def test_bracket_and_channel(measure):
    bracket, channel = read_mesh(EXAMPLES / "bracket.msh"), read_mesh(EXAMPLES / "channel.msh")
    assert (bracket.num_cells, channel.num_cells) == (1113, 4414)
    assert measure.cells(bracket) == pytest.approx(3)
    assert [measure.facets(bracket, tag) for tag in ("clamp", "load")] == pytest.approx([1, 1])
    lengths = [measure.facets(channel, tag) for tag in ("inlet", "outlet", "walls")]
    assert lengths == pytest.approx([0.41, 0.41, 4.4])


def test_a_name_and_its_number_stay_one_group(measure):
    mesh = read_mesh(SAMPLES / "plate-4.1.msh").refine()
    mesh.mark_boundary("hot side", lambda x: x[1] == 0)
    assert measure.facets(mesh, 1) == pytest.approx(3)
    assert re.search(r"2 \('copper'\) +168 +area 1.5", mesh.summary())
    assert re.search(r"4 \('joint'\) +6 interior +length 1\n", mesh.summary())


@pytest.mark.parametrize("name", ["2.2", "4.1"])
@pytest.mark.parametrize(
    "save",
    [
        *(lambda t, e=e: t.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        lambda t: t.replace("\n", "\r"),
        lambda t: t.replace("\n", " \t\r\n\r\n  ").rstrip(),
        lambda t: "Saved for $5\n$Comments\n$Nodes\n$EndComments\n" + t + "$New\n1 x\n$EndNew",
    ],
)
def test_encodings_line_ends_and_unknown_sections(name, save, read, measure):
    check_plate(read(save(sample(name).decode())), measure)


def text_2(nodes, elements, names=(), section="Nodes"):
    parts = {"PhysicalNames": names, section: nodes, "Elements": elements}
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(
        "\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"])
        for name, rows in parts.items()
    )


NODES = ["90 0 0 0", "7 1 0 0", "5 9 9 9", "8000000000 1 1 0", "2 0 1 0"]
TRIANGLES = ["1 2 0 90 7 2", "2 2 4 6 1 1 3 7 8000000000 2"]


def test_sparse_unordered_tags_and_records_of_any_length(read):
    mesh = read(text_2(NODES, [TRIANGLES[0], "5 1 1 3 2 7", "6 15 2 0 1 5", TRIANGLES[1]]))
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert mesh.cells.tolist() == [[0, 1, 3], [1, 2, 3]]
    assert mesh.tagged_cells(6).tolist() == [1] and len(mesh.interior_facets(3)[0]) == 1


def test_intervals_with_parametric_nodes_and_a_shared_name(read):
    nodes = ["1 0 0 0 0 1", "3 1 0 0 1 1 0.5", "2 2 0 0 0 2"]
    elements = ["1 15 1 1 1", "2 15 1 2 2", "3 1 1 1 1 3", "4 1 1 1 3 2"]
    mesh = read(text_2(nodes, elements, ['0 1 "end"', '0 2 "end"', '1 1 "rod"'], "ParametricNodes"))
    assert mesh.points.tolist() == [[0], [1], [2]] and mesh.cell_tags == [1, "rod"]
    assert [len(mesh.exterior_facets(tag)[0]) for tag in (1, 2, "end")] == [1, 1, 2]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", ["2.2 1 8", "4.1 1 8", "4.1 1 4"])
def test_binary_files_of_any_machine(order, version, read):
    def pack(layout, *values):
        return struct.pack(order + layout.replace("Z", "Q" if version[-1] == "8" else "I"), *values)

    parts = {"MeshFormat": f"{version}\n".encode() + pack("i", 1)}
    if version.startswith("2"):
        parts["Nodes"] = b"3\n" + pack("i3d" * 3, 10, 0, 0, 0, 13, 2, 0, 0, 32, 5, 0, 0)
        parts["Elements"] = b"2\n" + pack("11i", 1, 2, 1, 1, 4, 10, 13, 2, 4, 13, 32)
    else:
        parts["Entities"] = pack("4Zi6dZiZ", 0, 1, 0, 0, 1, *[0] * 6, 1, -4, 0)
        parts["Nodes"] = pack("4Z3i4Z", 1, 3, 10, 32, 1, 1, 0, 3, 10, 13, 32)
        parts["Nodes"] += pack("9d", 0, 0, 0, 2, 0, 0, 5, 0, 0)
        parts["Elements"] = pack("4Z3i7Z", 1, 2, 1, 2, 1, 1, 1, 2, 1, 10, 13, 2, 13, 32)
    sections = (b"$%s\n%s\n$End%s\n" % (k.encode(), v, k.encode()) for k, v in parts.items())
    mesh = read(b"".join(sections))
    assert mesh.points.tolist() == [[0], [2], [5]] and mesh.tagged_cells(4).tolist() == [0, 1]


@pytest.mark.parametrize("name", ["partitioned.msh", "partitioned-2.2.msh"])
def test_partitions_add_nothing_to_the_groups(name, measure):
    # The unit square in three parts, with its lower side in a group.
    mesh = read_mesh(SAMPLES / name)
    assert (mesh.cell_tags, mesh.facet_tags) == ([1, "square"], [1, "bottom"])
    assert (measure.cells(mesh, 1), measure.facets(mesh, 1)) == pytest.approx((1, 1))


def test_groups_of_points_are_tags(read):
    mesh = read(text_2(NODES, [*TRIANGLES, "6 15 2 1 1 7"], ['0 1 "tip"']))
    assert len(DirichletBC(FunctionSpace(mesh.refine(), "P", 2), 0, "tip").dofs) == 1


@pytest.mark.parametrize("version", ["2", "2.000000", "2.200000"])
def test_the_version_is_a_number(version, read):
    assert read(text_2(NODES, TRIANGLES).replace("2.2", version)).num_cells == 2


def test_group_elements_that_are_no_facets_warn(read):
    elements = [*TRIANGLES, "3 1 1 4 90 8000000000", "4 1 1 4 5 7", "5 1 1 4 90 7"]
    with pytest.warns(FormcWarning, match="'wire'.*not facets"):
        mesh = read(text_2(NODES, elements, ['1 4 "wire"']))
    assert len(mesh.tagged_facets("wire")[0]) == 1


def test_names_without_elements_warn(read):
    with pytest.warns(FormcWarning, match="Mesh.SaveAll"):
        read(text_2(NODES, ["1 2 2 0 1 90 7 2"], ['2 1 "steel"']))


def test_a_group_cannot_redefine_on_boundary(read):
    with pytest.warns(FormcWarning, match="whole boundary"):
        mesh = read(text_2(NODES, [*TRIANGLES, "3 1 1 4 90 7"], ['1 4 "on_boundary"']))
    assert mesh.facet_tags == [4] and len(mesh.exterior_facets("on_boundary")[0]) == 4


VALID = text_2(NODES, TRIANGLES)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (text_2(NODES, ["1 999 0 90 7"]), "unknown type 999"),
        (sample("truncated"), r"ends at line 162, inside the \$Elements"),
        (sample("4.1-binary")[:3000], "ends at byte 3000"),
        (VALID[: VALID.index("$Elements")], r"no \$Elements"),
        (VALID.replace("2.2", "4"), "format 4,"),
        (VALID.replace("7 1 0 0", "7 1,5 0 0"), "'1,5' on line 10"),
        (VALID.replace("7 1 0 0", "7 nan 0 0"), "finite"),
        (VALID.replace("7 1 0 0", "7.5 1 0 0"), "7.5 where an integer"),
        (VALID.replace("7 1 0 0", "6 1 0 0"), "uses node 7"),
        (VALID.replace("5 9 9 9", "7 9 9 9"), "node 7 twice"),
        (VALID.replace("Nodes\n5", "Nodes\n4"), "more entries"),
        (VALID.replace("Nodes\n5", "Nodes\n1000000000000"), "1,000,000,000,000"),
        (VALID.replace("Elements\n2", "Elements\n1000000000000"), "claims.*holds 2"),
        (VALID.replace("1 2 0 90", "1 2 9000000000000000000 90"), "breaks off"),
        (re.sub(rb"Nodes\n\d+", b"Nodes\n1000000000000", sample("4.1"), count=1), "claims"),
        (text_2(NODES, []), "no cells.*Physical Surface"),
        ("Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
        ("", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 50 else "",
)
def test_bad_files(data, message, read):
    with pytest.raises(MeshError, match=f"mesh.msh.*{message}"):
        read(data)


def test_bad_paths(tmp_path, read):
    for path, message in (tmp_path / "a.msh", "No such"), (tmp_path, "regular"), (3, "path"):
        with pytest.raises(MeshError, match=message):
            read_mesh(path)
    for name, message in ("a.geo", "geometry"), ("a.docx", "suffix"):
        with pytest.raises(MeshError, match=message):
            read("text", name)


def mutated(data, random):
    at = random.integers(len(data))
    span = random.integers(1, 60)
    extreme = random.choice([0, 1, -1, 3, 2**31 - 1, -(2**31), 2**62, -(2**63)])
    match random.integers(6):
        case 0:
            return data[:at] + random.bytes(1) + data[at + 1 :]
        case 1:
            return data[:at] + data[at + span :]
        case 2:
            return data[: at + span] + data[at:]
        case 3:
            word = extreme.tobytes()[: random.choice([4, 8])]
            return data[:at] + word + data[at + len(word) :]
        case 4:
            word = random.choice([b"nan", b"1e308", b"0.5", b"9" * 30, b""])
        case _:
            word = b"%d" % extreme
    return data[:at] + re.sub(rb"[\d.]+", word, data[at:], count=1)


FUZZED = [f"plate-{name}" for name in (*PLATES, "quads")]
FUZZED += ["boxes-hybrid-2", "boxes-disk-8-nodes", "boxes-cylinder-1", "curved-torus-2"]


@pytest.mark.parametrize("name", FUZZED)
def test_mutations_give_a_mesh_or_a_mesh_error(name, tmp_path):
    random = np.random.default_rng(FUZZED.index(name))
    data, path = (SAMPLES / f"{name}.msh").read_bytes(), tmp_path / "a.msh"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", FormcWarning)
        for i in range(80 if name.startswith("plate") else 20):
            path.write_bytes(mutated(data, random))
            with contextlib.suppress(MeshError):
                mesh = read_mesh(path, simplices=i % 3 == 0)
                used = np.concatenate([block.ordered_cells.ravel() for block in mesh.blocks])
                assert np.isfinite(mesh.geometry.nodes).all()
                assert np.array_equal(np.unique(used), np.arange(mesh.num_vertices))
                assert all(mesh.tagged_cells(tag)[-1] < mesh.num_cells for tag in mesh.cell_tags)


SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
BLOCKS = [("line", [[0, 1], [1, 3]]), ("triangle", [[0, 1, 2], [1, 3, 2]])]


@pytest.mark.parametrize(
    ("name", "array"), [("a.vtu", "region"), ("a.vtk", "CellEntityIds"), ("a.mesh", "medit:ref")]
)
def test_tag_arrays_of_other_formats(name, array, tmp_path, measure):
    meshio.write_points_cells(tmp_path / name, SQUARE, BLOCKS, cell_data={array: [[5, 6], [1, 2]]})
    mesh = read_mesh(tmp_path / name)
    assert (mesh.cell_tags, mesh.facet_tags) == ([1, 2], [5, 6])
    assert mesh.tagged_cells(2).tolist() == [1]
    assert measure.facet_corners(mesh, mesh.tagged_facets(6)).tolist() == [[[1, 0], [1, 1]]]


def test_ambiguous_tag_arrays_warn(tmp_path):
    data = {"a": [[5, 6], [1, 2]], "b": [[1, 1], [1, 1]]}
    meshio.write_points_cells(tmp_path / "a.vtu", SQUARE, BLOCKS, cell_data=data)
    with pytest.warns(FormcWarning, match="several integer") as caught:
        assert read_mesh(tmp_path / "a.vtu").cell_tags == []
    assert caught[0].filename == __file__


@pytest.mark.parametrize("suffix", ["vtk", "mesh"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks_in_other_formats(suffix, encoding, read):
    text = (SAMPLES / f"plate-no-groups.{suffix}").read_text()
    assert read(text.encode(encoding), f"a.{suffix}").num_cells == 56


@pytest.mark.parametrize("suffix", ["bdf", "dat", "off", "mdpa", "msh", "ply"])
def test_truncated_files_in_other_formats(suffix, tmp_path, read):
    path = tmp_path / f"whole.{suffix}"
    meshio.write_points_cells(path, SQUARE, BLOCKS[1:])
    assert read_mesh(path).num_cells == 2
    data = path.read_bytes()
    for length in range(1, len(data) // 2, 7):
        with pytest.raises(MeshError):
            read(data[:length], f"cut.{suffix}")


def test_tetgen_files_without_data(read):
    with pytest.raises(MeshError, match="a.node holds no data"):
        read("# only a comment\n", "a.node")


def test_cell_sets(tmp_path):
    sets = {"floor": [[0], []], "upper": [[], [1]]}
    meshio.write_points_cells(tmp_path / "a.inp", SQUARE, BLOCKS, cell_sets=sets)
    mesh = read_mesh(tmp_path / "a.inp")
    assert mesh.tagged_cells("upper").tolist() == [1] and mesh.facet_tags == ["floor"]


def test_other_shapes_in_other_formats(tmp_path):
    meshio.write_points_cells(tmp_path / "a.vtu", SQUARE, [("quad", [[0, 1, 3, 2]])])
    assert read_mesh(tmp_path / "a.vtu").cells.tolist() == [[0, 1, 3, 2]]


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "mesh", "xdmf", "off"])
def test_meshio_neither_exits_nor_prints(suffix, read, capfd):
    with pytest.raises(MeshError, match=f"junk.{suffix}"):
        read("junk\n", f"junk.{suffix}")
    assert capfd.readouterr() == ("", "")
