import numpy as np
import pytest
from bending import shuffled_boxes
from meshing import shuffled_mesh

from formc import *


def one_cell_refined(mesh):
    """The points and cells of a mesh in which just the most central cell is split."""
    fine = mesh.refine()
    chosen = np.linalg.norm(mesh.geometry.centres() - 0.5, axis=1).argmin()
    cells = np.r_[np.delete(mesh.cells, chosen, axis=0), fine.cells[fine.parent_cells == chosen]]
    used, new = np.unique(cells, return_inverse=True)
    return fine.points[used], new.reshape(cells.shape)


@pytest.mark.parametrize(
    ("make", "dim", "count"),
    [(shuffled_mesh, 2, 3), (shuffled_mesh, 3, 6), (shuffled_boxes, 2, 4), (shuffled_boxes, 3, 18)],
)
@pytest.mark.parametrize(
    "place", [lambda x: x, lambda x: 1e-9 * x, lambda x: x + 5e6, lambda x: x.astype(np.float32)]
)
def test_hanging_vertices_warn(make, dim, count, place):
    points, cells = one_cell_refined(make(dim, 3))
    with pytest.warns(FormcWarning, match=f"{count} hanging vertices") as caught:
        Mesh(place(points), cells)
    assert caught[0].filename == __file__


def test_hanging_vertices_on_a_surface():
    points, cells = one_cell_refined(shuffled_mesh(2, 3))
    with pytest.warns(FormcWarning, match="3 hanging vertices"):
        Mesh(np.c_[points, points[:, 0]], cells)


@pytest.mark.parametrize("dim", [2, 3])
def test_parts_that_touch_warn_unless_their_vertices_coincide(dim):
    def side_by_side(n, gap):
        a, b = shuffled_mesh(dim, 2), shuffled_mesh(dim, n)
        points = np.r_[a.points, b.points + (1 + gap) * np.eye(dim)[0]]
        return Mesh(points, np.r_[a.cells, b.cells + a.num_vertices])

    with pytest.warns(FormcWarning, match="hanging"):
        side_by_side(3, 0)
    assert "cut open" in side_by_side(2, 0).summary()
    assert "2 pieces" in side_by_side(3, 0.01).summary()
