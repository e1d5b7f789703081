import numpy as np
import pytest
from matplotlib.collections import LineCollection

from formc import *


@pytest.fixture(autouse=True)
def quick_kernels(default_settings):
    settings.backend = "numpy"


def height_on_side(mesh):
    return interpolate(SpatialCoordinate(mesh)[1], FunctionSpace(mesh, "P", 1, on=ds(2)))


def test_a_field_on_edges_colours_them(tmp_path):
    ax = plot(height_on_side(UnitSquareMesh(2, 2)), save=tmp_path / "a.png")
    (wire,) = (each for each in ax.collections if isinstance(each, LineCollection))
    x, y = np.mean(wire.get_segments(), axis=1).T
    assert x == pytest.approx(1) and np.asarray(wire.get_array()) == pytest.approx(y)


def test_a_field_on_points_is_refused():
    mesh = UnitIntervalMesh(2)
    with pytest.raises(FormcError, match="nothing to draw"):
        plot(Function(FunctionSpace(mesh, "P", 1, on=ds)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["edges", "faces", "quadrature"])
def test_partial_fields_are_animated(kind, tmp_path):
    from PIL import Image

    f = height_on_side(UnitCubeMesh(1, 1, 1) if kind == "faces" else UnitSquareMesh(2, 2))
    if kind == "quadrature":
        mesh = f.space.mesh()
        f = interpolate(SpatialCoordinate(mesh)[1], FunctionSpace(mesh, "Quadrature", 2))
    movie = Animation(dpi=40, legend=False)
    for _ in range(2):
        movie.add(f)
        f.values = 1 - f.values
    movie.save(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 2  # Equal frames would be merged.


def test_a_complex_warp_is_refused():
    x = SpatialCoordinate(UnitSquareMesh(1, 1))
    with pytest.raises(FormError, match="warp must be real"):
        plot(x[0], warp=1j * x)
