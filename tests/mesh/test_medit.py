import pytest

from formc import *

HEAD = """MeshVersionFormatted 2
Dimension 2
Vertices
6
0 0 1
1 0 1
0 1 1
0.5 -0.25 1
0.5 0.5 1
0 0.5 1
Triangles
1
"""


def test_curved_triangles_under_the_linear_keyword(tmp_path):
    """Gmsh writes them so when the mesh has quadrilaterals too."""
    (tmp_path / "a.mesh").write_text(HEAD + "1 2 3 4 5 6 7\nEnd\n")
    mesh = read_mesh(tmp_path / "a.mesh")
    assert assemble(1 * dx(7, domain=mesh)) == pytest.approx(1 / 2 + 2 / 3 * 0.25)


def test_a_wrong_count_is_not_taken_for_curved_cells(tmp_path):
    (tmp_path / "a.mesh").write_text(HEAD + "1 2 3 7\n1 2 3 7\nEnd\n")
    with pytest.raises(MeshError, match="damaged"):
        read_mesh(tmp_path / "a.mesh")
