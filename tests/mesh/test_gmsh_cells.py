"""Gmsh's curved cells and boxes, against Gmsh's own measures and reference elements."""

from pathlib import Path

import numpy as np
import pytest
from bending import area, volume

from formc import *
from formc.mesh.file_cells import PRISM, PYRAMID, gmsh_lattice
from formc.mesh.gmsh import TYPES

SAMPLES = Path(__file__).parent / "samples"
# From Gmsh 4.15: the measure of each group of cells, then of each group of facets.
MEASURES = {
    "curved-disk-3": ({"inside": 3.141598026147}, {"rim": 6.283190692943}),
    "curved-ball-2": ({"inside": 4.188144217759}, {"skin": 12.565089318921}),
    "curved-torus-2": ({"skin": 15.777437468915}, {}),
    "boxes-hybrid-1": ({"quads": 0.88686291501, "triangles": 1}, {"hole": 1.224586983568}),
    "boxes-hybrid-2": ({"quads": 0.874434097188, "triangles": 1}, {"hole": 1.25616188636}),
    "boxes-disk-8-nodes": ({"inside": 3.141561970632}, {"rim": 6.283154726691}),
    "boxes-cylinder-1": ({"inside": 3.076693258581}, {"skin": 12.329254722876}),
    "plate-quads": ({"steel": 0.5, "copper": 1.5}, {"hot side": 1, "outer": 6, "joint": 1}),
}


@pytest.mark.filterwarnings("ignore:.*torus-2.msh describes a volume")
@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("simplices", [False, True])
def test_files_have_the_measures_of_gmsh(name, simplices):
    mesh = read_mesh(SAMPLES / f"{name}.msh", simplices=simplices)
    assert not simplices or mesh.cell.is_simplex
    # Triangles cannot follow the warped faces of straight hexahedra.
    accuracy = 5e-3 if simplices and name == "boxes-cylinder-1" else 1e-9
    for measure, groups in zip((volume, area), MEASURES[name]):
        assert {tag: measure(mesh, tag) for tag in groups} == pytest.approx(groups, accuracy)


def test_the_degree_can_be_chosen():
    meshes = [read_mesh(SAMPLES / "curved-disk-3.msh", degree) for degree in (1, 2, None, 5)]
    assert [mesh.geometry.degree for mesh in meshes] == [1, 2, 3, 5]
    n = len(meshes[0].exterior_facets()[0])
    assert volume(meshes[0]) == pytest.approx(n / 2 * np.sin(2 * np.pi / n))
    assert volume(meshes[3]) == pytest.approx(volume(meshes[2]), 1e-13)
    assert (~meshes[2].geometry.affine).sum() == n
    assert read_mesh(SAMPLES / "plate-second-order.msh").geometry.degree == 1
    with pytest.raises(MeshError, match="degree"):
        read_mesh(SAMPLES / "curved-disk-3.msh", degree=0)


def test_a_cell_that_is_inverted_as_read(tmp_path):
    nodes = "1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0.5 0.4 0\n5 0.5 0.5 0\n6 0 0.5 0"
    (tmp_path / "a.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n{nodes}\n$EndNodes\n"
        "$Elements\n1\n1 9 0 1 2 3 4 5 6\n$EndElements\n"
    )
    with pytest.raises(MeshError, match=r"Cell 0 is inverted at \(1, 0\).*degree=1"):
        read_mesh(tmp_path / "a.msh")
    assert volume(read_mesh(tmp_path / "a.msh", degree=1)) == 0.5
    (tmp_path / "a.msh").write_text((tmp_path / "a.msh").read_text().replace("1 2 3 4", "1 3 3 4"))
    with pytest.raises(MeshError, match="Cell 0 is flat"):
        read_mesh(tmp_path / "a.msh")


@pytest.fixture
def gmsh():
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@pytest.mark.slow
def test_every_element_type_has_the_nodes_of_gmsh(gmsh):
    for number, element in TYPES.items():
        kind, order, _ = element
        # Gmsh cannot describe its prisms above order 2, and takes seconds for its largest cells.
        if kind.dim == 0 or kind == PRISM and order > 2 or element.width > 400:
            continue
        _, dim, _, width, X, _ = gmsh.model.mesh.getElementProperties(number)
        X, lattice = np.reshape(X, (-1, dim)), gmsh_lattice(*element)
        if kind == PYRAMID:
            X[:, :2] = (X[:, :2] + 1 - X[:, 2:]) / 2
        else:
            X = (X - X[0]) / (1 - X[0])
        assert width == element.width, number
        assert order * X[: len(lattice)] == pytest.approx(lattice), number


def gmsh_measure(gmsh, dim, entities):
    total = 0
    for entity in entities:
        for number in gmsh.model.mesh.getElementTypes(dim, entity):
            points, weights = gmsh.model.mesh.getIntegrationPoints(number, "Gauss16")
            dets = gmsh.model.mesh.getJacobians(number, points, entity)[1]
            total += (np.abs(dets).reshape(-1, len(weights)) @ weights).sum()
    return total


def ring(gmsh, cells):
    """A quarter of the ring that the square [1, 2] x [0, 1] sweeps out around the y axis."""
    occ = gmsh.model.occ
    layers = {} if cells == "tetrahedra" else {"numElements": [4], "recombine": True}
    occ.revolve([(2, occ.addRectangle(1, 0, 0, 1, 1))], 0, 0, 0, 0, 1, 0, np.pi / 2, **layers)
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    if cells == "hexahedra":
        gmsh.model.mesh.setTransfiniteSurface(1)
        gmsh.model.mesh.setRecombine(2, 1)
    faces = [tag for _, tag in gmsh.model.getEntities(2)]
    gmsh.model.addPhysicalGroup(3, [1], name="inside")
    gmsh.model.addPhysicalGroup(2, faces, name="skin")
    gmsh.model.mesh.generate(3)
    return faces


@pytest.mark.slow
@pytest.mark.parametrize("cells", ["tetrahedra", "hexahedra", "prisms"])
@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (4, 0)])
def test_rings_of_every_kind(gmsh, cells, order, incomplete, tmp_path):
    faces = ring(gmsh, cells)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2 if order == 3 else 4.1)
    gmsh.option.setNumber("Mesh.Binary", incomplete)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(tmp_path / "a.msh"))
    if order > 2 and (cells == "prisms" or incomplete):
        # Gmsh cannot measure these prisms, and its incomplete triangles lose an order.
        exact, accuracy = (0.75 * np.pi, 2 + 3 * np.pi), 1e-4
    else:
        exact, accuracy = (gmsh_measure(gmsh, 3, [1]), gmsh_measure(gmsh, 2, faces)), 1e-8
    if cells == "prisms":
        with pytest.raises(MeshError, match="prisms.*simplices=True"):
            read_mesh(tmp_path / "a.msh")
    for simplices in sorted({True, cells == "prisms"}):
        mesh = read_mesh(tmp_path / "a.msh", simplices=simplices)
        # The triangles of a split face interpolate it.
        accuracy = max(accuracy, 1e-6 if simplices and cells != "tetrahedra" else 0)
        assert mesh.geometry.degree == order and area(mesh) == pytest.approx(area(mesh, "skin"))
        assert (volume(mesh, "inside"), area(mesh, "skin")) == pytest.approx(exact, accuracy)


@pytest.mark.parametrize("order", [1, 2])
def test_pyramids_between_hexahedra_and_tetrahedra(gmsh, order, tmp_path):
    occ = gmsh.model.occ
    occ.fragment([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(1, 0, 0, 2, 1, 1))])
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.option.setNumber("Mesh.OptimizePyramids", -1)
    gmsh.model.mesh.setTransfiniteAutomatic([(3, 1)])
    for tag in 1, 2:
        gmsh.model.addPhysicalGroup(3, [tag], tag)
    gmsh.model.addPhysicalGroup(2, [2], name="joint")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(tmp_path / "a.msh"))
    with pytest.raises(MeshError, match="pyramids.*simplices=True"):
        read_mesh(tmp_path / "a.msh")
    mesh = read_mesh(tmp_path / "a.msh", simplices=True)
    found = volume(mesh, 1), volume(mesh, 2), area(mesh), area(mesh, "joint")
    assert found == pytest.approx((1, 2, 14, 1)) and mesh.geometry.degree == 1


@pytest.mark.parametrize("dim", [2, 3])
def test_a_file_with_only_the_skin_warns(gmsh, dim, tmp_path):
    occ = gmsh.model.occ
    occ.addSphere(0, 0, 0, 1) if dim == 3 else occ.addDisk(0, 0, 0, 1, 1)
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.7)
    gmsh.model.addPhysicalGroup(dim - 1, [1], name="skin")
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(tmp_path / "a.msh"))
    with pytest.warns(FormcWarning, match="describes a.*add a Physical Surface or Volume"):
        mesh = read_mesh(tmp_path / "a.msh")
    assert (mesh.dim, mesh.geometric_dimension, mesh.cell_tags) == (dim - 1, dim, [1, "skin"])


@pytest.mark.parametrize("first", range(8))
def test_the_cuts_through_a_hexahedron_of_20_nodes_follow_its_map(first, tmp_path):
    corners = np.array(
        [
            [int(c) for c in word]
            for word in ["000", "100", "110", "010", "001", "101", "111", "011"]
        ]
    )
    edges = ["01", "03", "04", "12", "15", "23", "26", "37", "45", "47", "56", "67"]
    x = np.array([*corners, *((corners[int(a)] + corners[int(b)]) / 2 for a, b in edges)])
    # A shear keeps the volume. The arch is so high that a straight diagonal would leave it.
    x[:, 2] += 4 * x[:, 0] * (1 - x[:, 0])
    nodes = "\n".join(f"{i + 1} {a} {b} {c}" for i, (a, b, c) in enumerate(np.roll(x, -first, 0)))
    cell = " ".join(str((i - first) % 20 + 1) for i in range(20))
    (tmp_path / "a.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n20\n{nodes}\n$EndNodes\n"
        f"$Elements\n1\n1 17 0 {cell}\n$EndElements\n"
    )
    assert volume(read_mesh(tmp_path / "a.msh", simplices=True)) == pytest.approx(1)
