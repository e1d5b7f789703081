"""Pictures are rendered, and their pixels compared with the mathematics."""

import base64
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from meshing import shuffled_mesh
from mpl_toolkits.mplot3d import proj3d
from PIL import Image, ImageSequence

from formc import *
from formc.io.pictures import pieces

GREY = {"cmap": "gray", "vmin": 0, "vmax": 1, "legend": False}
INSIDE = np.random.default_rng(0).uniform(0.03, 0.97, (200, 2))


@pytest.fixture(autouse=True)
def quick_pictures(default_settings, monkeypatch):
    monkeypatch.setattr(pieces, "MAX_PIECES", 5000)
    settings.backend = "numpy"
    yield
    pyplot.close("all")


def axes(dim=2):
    return Figure((4, 4)).add_subplot(projection="3d" if dim == 3 else None)


def pixels(ax, points):
    """The RGB colours at points of the data."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    if ax.name == "3d":
        points = np.transpose(proj3d.proj_transform(*np.transpose(points), ax.get_proj())[:2])
    i, j = ax.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[-1 - j, i, :3] / 255


def keys(ax):
    """The colour for each label of the legend."""
    legend = ax.get_legend()
    return {
        text.get_text(): to_rgb(h.get_color() if hasattr(h, "get_color") else h.get_facecolor())
        for text, h in zip(legend.get_texts(), legend.legend_handles)
    }


def shown(ax, points):
    """The labels whose colours are at the points, in whatever light."""
    directions = {label: np.divide(c, np.linalg.norm(c) or 1) for label, c in keys(ax).items()}
    return [
        next((label for label, d in directions.items() if np.allclose(d, c, atol=0.01)), None)
        for c in (c / np.linalg.norm(c) for c in pixels(ax, points))
    ]


def test_high_order_is_resolved_inside_cells():
    mesh = shuffled_mesh(2, 1)
    x, y = SpatialCoordinate(mesh)
    bump = 16 * x * (1 - x) * y * (1 - y)  # zero at every vertex
    for thing in bump, interpolate(bump, FunctionSpace(mesh, "P", 4)):
        found = pixels(plot(thing, axes(), **GREY), INSIDE)[:, 0]
        assert found == pytest.approx(16 * (INSIDE * (1 - INSIDE)).prod(1), abs=0.02)


def test_colours_follow_the_map_and_not_a_blend_of_its_ends():
    ax = plot(SpatialCoordinate(UnitSquareMesh(1, 1))[0], axes(), cmap="turbo")
    exact = pyplot.get_cmap("turbo")(INSIDE[:, 0])[:, :3]
    assert pixels(ax, INSIDE) == pytest.approx(exact, abs=0.06)


@pytest.mark.parametrize("degree", [0, 1])
def test_jumps_stay_sharp(degree):
    mesh = UnitSquareMesh(2, 2)
    x, y = SpatialCoordinate(mesh)
    step = conditional(x < 0.5, 0.1, 0.9)
    for thing in step, project(step, FunctionSpace(mesh, "DG", degree)):
        found = pixels(plot(thing, axes(), **GREY), [(0.49, 0.3), (0.51, 0.3)])
        assert found[:, 0] == pytest.approx([0.1, 0.9], abs=0.01)


def test_a_curve_runs_from_left_to_right_and_breaks_only_at_jumps():
    mesh = shuffled_mesh(1, 4)
    (x,) = SpatialCoordinate(mesh)
    u = interpolate(x**3, FunctionSpace(mesh, "P", 3))
    s, values = plot(u, axes(), linestyle="--").lines[0].get_data()
    assert (s[0], s[-1]) == (0, 1) and 0 < np.diff(s).min() <= np.diff(s).max() < 0.002
    assert values == pytest.approx(s**3)
    s, values = plot(u + CellVolume(mesh), axes()).lines[0].get_data()
    assert s[np.flatnonzero(np.isnan(values)) - 1] == pytest.approx(np.sort(mesh.points.flat)[1:-1])


def test_what_is_not_finite_leaves_a_gap():
    k = Function(FunctionSpace(UnitSquareMesh(2, 1), "DG", 0))
    k.values = [0.2, np.nan, np.inf, 0.4]
    mesh = k.space.mesh()
    found = pixels(plot(k, axes(), **GREY), mesh.points[mesh.cells].mean(1))
    assert found[:, 0] == pytest.approx([0.2, 1, 1, 0.4], abs=0.01)


def test_zero_is_white_between_signs_and_rounding_is_no_pattern():
    x, y = SpatialCoordinate(UnitSquareMesh(2, 2))
    assert plot(3 * x - 1, axes()).collections[0].get_clim() == pytest.approx((-2, 2))
    assert np.ptp(pixels(plot(1 + 1e-15 * x, axes()), INSIDE), axis=0).max() < 0.02
    assert plot(1 + x, axes(), norm="log").collections[0].norm(2**0.5) == pytest.approx(0.5)


def test_arrows_contours_and_streamlines_follow_the_field(monkeypatch):
    x, y = SpatialCoordinate(LShapeMesh(2))
    ax = plot(as_vector([-y, x]), axes(), **GREY, arrows=False)
    assert pixels(ax, [(-0.3, 0.4)])[0, 0] == pytest.approx(0.5, abs=0.01)
    arrows = plot(as_vector([-y, x]), axes()).collections[1]
    scale = arrows.V[0] / arrows.X[0]
    assert scale > 0 and not ((arrows.X > 0) & (arrows.Y < 0)).any()
    assert np.allclose([arrows.U, arrows.V], [-scale * arrows.Y, scale * arrows.X])
    lines = plot(as_vector([-y, x]), axes(), streamlines=True).collections[1].get_segments()
    assert max(np.ptp(np.hypot(*line.T)) for line in lines) < 0.02
    monkeypatch.undo()  # level lines need the full resolution
    circle = plot(x * x + y * y, axes(), contours=[0.25]).collections[1].get_paths()[0]
    assert np.hypot(*circle.vertices.T) == pytest.approx(0.5, abs=1e-3)


def test_arrows_in_space_have_the_colour_of_their_length():
    x = SpatialCoordinate(UnitCubeMesh(1, 1, 1))
    ax = plot(as_vector([0, 0, x[0]]), axes(3), **GREY)
    pixels(ax, [(0, 0, 0)])
    (arrows,) = ax.collections
    places = [np.mean(segment, axis=0)[0] for segment in arrows._segments3d]
    assert arrows.get_colors()[:, 0] == pytest.approx(places, abs=0.04)


def test_a_warp_moves_the_picture_and_a_height_lifts_it():
    x, y = SpatialCoordinate(UnitSquareMesh(1, 1))
    ax = plot(y, axes(), warp=as_vector([0, x * x]), **GREY)
    assert pixels(ax, [(0.5, 0.2), (0.5, 0.75)])[:, 0] == pytest.approx([1, 0.5], abs=0.02)
    points = plot(x * y, height=True).collections[0].points
    assert points[:, 2] == pytest.approx(points[:, 0] * points[:, 1])


@pytest.mark.parametrize("periodic", [False, True])
def test_a_body_shows_the_side_that_faces_the_viewer(periodic):
    mesh = shuffled_mesh(3, 3)
    x = SpatialCoordinate(mesh.periodic(*np.eye(3)) if periodic else mesh)
    # Red and green keep their ratio in any light.
    style = {"cmap": "autumn", "vmin": 0, "vmax": 1, "legend": False}

    def values(ax, points):
        red, green, _ = pixels(ax, points).T
        return green / red

    ax = plot(x[2] ** 2, axes(3), slices=False, **style)
    front = [(0.5, 0, 0.5), (1, 0.5, 0.8), (0.5, 0.5, 1)]
    assert values(ax, front) == pytest.approx([0.25, 0.64, 1], abs=0.02)
    ax.view_init(-30, 120)
    assert values(ax, [(0.5, 1, 0.5), (0.5, 0.5, 0)]) == pytest.approx([0.25, 0], abs=0.02)


def test_cutting_shows_the_inside_and_near_parts_hide_far_ones():
    x = SpatialCoordinate(UnitCubeMesh(4, 4, 4))
    style = {"cmap": "autumn", "vmin": 0, "vmax": 1, "legend": False}
    ax = plot(x[1], axes(3), cells=lambda x: (x[1] < 0.25) | (x[1] > 0.75), **style)
    red, green, _ = pixels(ax, [(0.5, 0, 0.9), (0.8, 0.75, 0.9)]).T
    assert green / red == pytest.approx([0, 0.75], abs=0.02)


def tagged(dim):
    mesh = (UnitIntervalMesh, UnitSquareMesh, UnitCubeMesh)[dim - 1](*[4] * dim)
    mesh.mark_cells("all", lambda x: x[0] < 2)
    mesh.mark_cells("core", lambda x: abs(x - 0.5).max(0) < 0.25)
    mesh.mark_cells(7, lambda x: abs(x - 0.5).max(0) < 0.25)
    mesh.mark_facets("wall", lambda x: x[0] == 0.75)
    return mesh


@pytest.mark.parametrize("dim", [1, 2])
def test_tags_have_the_colours_of_their_keys(dim):
    ax = plot(tagged(dim), axes(), edges=False)
    places = [(x, 0.4 * (dim - 1)) for x in (0, 0.15, 0.4, 0.75, 1)]
    assert shown(ax, places) == ["1", "all", "7, core", "wall", "2"]
    assert list(keys(plot(tagged(dim), axes(), tags=["core", 1]))) == ["core", "1"]
    assert plot(tagged(dim), axes(), tags=()).get_legend() is None


def test_every_tag_of_a_body_is_seen_in_some_panel():
    assert len(plot(tagged(3))) == 4
    front, back, inside, core = plot(tagged(3), [axes(3) for _ in range(4)], edges=False)
    assert shown(front, [(1, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 1)]) == ["2", "3", "6"]
    assert shown(back, [(0, 0.5, 0.5), (0.5, 1, 0.5), (0.5, 0.5, 0)]) == ["1", "4", "5"]
    assert shown(inside, [(1, 0.5, 0.5)]) == ["all"]
    assert shown(core, [(0.75, 0.9, 0.5), (0.4, 0.25, 0.5)]) == ["wall", "7, core"]
    assert "wall (hidden)" in keys(plot(tagged(3), axes(3)))


def test_a_mesh_drawn_over_a_field_lets_it_show():
    mesh = UnitSquareMesh(1, 1)
    ax = plot(mesh, plot(1.9 * CellVolume(mesh), axes(), **GREY))
    inside, *across_edge = pixels(ax, [(0.2, 0.2), (0.497, 0.5), (0.5, 0.5), (0.503, 0.5)])[:, 0]
    assert inside == pytest.approx(0.95, abs=0.01) and min(across_edge) < 0.75


def test_mixed_functions_and_tensors_get_a_panel_for_each_part():
    mesh = UnitSquareMesh(1, 1)
    x, y = SpatialCoordinate(mesh)
    W = VectorFunctionSpace(mesh, "P", 1) * FunctionSpace(mesh, "P", 1)
    w = Function(W, "w").interpolate((as_vector([3 * x, 4 * x]), 2 * y))
    panels = plot(w)
    assert [ax.get_title() for ax in panels] == ["w[0]", "w[1]"]
    assert [ax.collections[0].get_clim() for ax in panels] == [(0, 5), (0, 2)]
    panels = plot(as_matrix([[x, 2 * x], [3 * x, 4 * x]]), Figure().subplots(2, 2))
    assert [ax.collections[0].get_clim()[1] for ax in panels] == [1, 2, 3, 4]


def test_bases_are_the_textbook_functions():
    lines = plot(FunctionSpace(interval, "Hermite", 3), axes()).lines
    s = lines[0].get_xdata()
    hermite = [(1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2, s * s * (3 - 2 * s), s * s * (s - 1)]
    assert np.allclose([line.get_ydata() for line in lines], hermite)
    panels = plot(FunctionSpace(triangle, "P", 2), dofs=[1, 5])
    assert [ax.get_title() for ax in panels] == ["φ₁", "φ₅"]
    (x, y, vertex), (_, _, edge) = (ax.collections[0].points.T for ax in panels)
    assert np.allclose([vertex, edge], [x * (2 * x - 1), 4 * x * y])
    hat = plot(FunctionSpace(UnitIntervalMesh(100), "P", 1), axes(), dofs=50).lines[0]
    s, values = hat.get_data()
    assert values == pytest.approx(1 - 100 * abs(s - 0.5))


@pytest.mark.parametrize(
    ("domain", "family", "degree", "count"),
    [
        (triangle, "RT", 1, 3),
        (triangle, "DG", 0, 1),
        (tetrahedron, "N1curl", 1, 6),
        (tetrahedron, "CR", 1, 4),
        (UnitSquareMesh(9, 9), "P", 1, 3),
    ],
)
def test_a_basis_has_a_panel_for_each_function_of_a_cell(domain, family, degree, count):
    assert np.size(plot(FunctionSpace(domain, family, degree))) == count


def test_the_work_is_bounded_however_the_cells_are_shaped():
    for mesh in UnitSquareMesh(200, 1), UnitSquareMesh(60, 60):
        (surface,) = plot(SpatialCoordinate(mesh)[0] ** 4, axes()).collections
        assert len(surface.triangles) <= max(5000, mesh.num_cells)


class Report:
    def plot(self, ax=None):
        ax = ax or pyplot.subplots(1, 2)[1][0]
        ax.loglog([1, 2], [4, 1])
        return ax


def test_a_report_draws_itself(tmp_path):
    ax = axes()
    assert plot(Report(), ax) is ax and len(ax.lines) == 1
    assert len(plot(Report(), save=tmp_path / "a.png")) == 2
    assert (tmp_path / "a.png").exists() and not pyplot.get_fignums()


def test_text_stays_text(tmp_path):
    mesh, name = UnitIntervalMesh(2), r"_a $\bad{$ <&>"
    mesh.mark_cells(name, lambda x: x[0] < 0.5)
    u = Function(FunctionSpace(mesh, "P", 1), name)
    ax = plot(u, axes())
    ax.legend()
    for thing, options, count in (mesh, {"title": name}, 2), (u, {"ax": ax}, 3):
        with pyplot.rc_context({"svg.fonttype": "none"}):
            plot(thing, save=tmp_path / "a.svg", **options)
        assert (tmp_path / "a.svg").read_text("utf-8").count(r"_a $\bad{$ &lt;&amp;&gt;<") == count


def test_saving_leaves_no_figure_open(tmp_path):
    mesh = UnitSquareMesh(1, 1)
    for name, start in ("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("new/a.svg", b"<?xml"):
        plot(mesh, save=tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert not pyplot.get_fignums()
    ax = plot(mesh)
    assert ax is pyplot.gca()
    ax.legend(loc="best")
    ax.figure.canvas.draw()


def test_mistakes_are_named_and_leave_nothing(tmp_path):
    mesh = UnitSquareMesh(1, 1)
    V, x = FunctionSpace(mesh, "P", 1), SpatialCoordinate(mesh)
    u, other = Function(V), SpatialCoordinate(UnitSquareMesh(1, 1))
    for message, call in {
        "not a ndarray": lambda: plot(u.values),
        "trial function": lambda: plot(TrialFunction(V)),
        "no mesh": lambda: plot(Constant(1.0)),
        "use save='u.png'": lambda: plot(u, "u.png"),
        "one thing at a time": lambda: plot(u, u),
        "use write": lambda: plot(u, save=tmp_path / "u.vtu"),
        "name of a file": lambda: plot(u, save=True),
        "2 panel": lambda: plot(Function(V * V), axes()),
        "needs 3D axes": lambda: plot(UnitCubeMesh(1, 1, 1), axes()),
        "needs 2D axes": lambda: plot(mesh, axes(3)),
        "no tag 'inlet'": lambda: plot(mesh, tags="inlet"),
        "no option 'cmap'": lambda: plot(mesh, cmap="gray"),
        "no option 'colourbar'": lambda: plot(u, colourbar=False),
        "no option 'edge'.*'edges'": lambda: plot(
            Function(FunctionSpace(UnitIntervalMesh(1), "P", 1)), edge=True
        ),
        "midpoint of no cell": lambda: plot(u, cells=lambda x: x[0] > 2),
        "height=True": lambda: plot(u, warp=u),
        "different meshes": lambda: plot(u, warp=other),
        "cannot follow": lambda: plot(x, warp=x, streamlines=True),
        "infinite everywhere": lambda: plot(1 / u, save=tmp_path / "u.png"),
        "from 0 to 3": lambda: plot(V, dofs=4),
        r"V\.sub\(0\)": lambda: plot(V * V),
    }.items():
        with pytest.raises(FormcError, match=message):
            call()
    assert not pyplot.get_fignums() and not list(tmp_path.iterdir())


def test_without_matplotlib_the_error_says_what_to_install():
    script = "import sys; sys.modules['matplotlib'] = None; import formc; formc.plot(None)"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "FormcError" in result.stderr and '".[plot]"' in result.stderr


AUTUMN = {"cmap": "autumn", "vmin": 0, "vmax": 1, "legend": False}


def autumn_values(ax, points):
    """Red and green keep their ratio in any light."""
    red, green, _ = pixels(ax, points).T
    return green / red


def bump(mesh):
    x, y, z = SpatialCoordinate(mesh)
    return 64 * x * (1 - x) * y * (1 - y) * z * (1 - z)


@pytest.mark.parametrize("hexahedral", [False, True])
def test_a_solid_shows_its_inside_under_a_colour_bar_for_all_of_it(hexahedral):
    u = bump(UnitCubeMesh(3, 3, 3, hexahedral=hexahedral))
    for options in {}, {"slices": False}, {"slices": {"x": 0.1}}:
        assert plot(u, axes(3), **options).collections[0].get_clim() == pytest.approx(
            (0, 1), abs=0.05
        )
    points = np.array([(0.6, 0.5, 0.6), (0.5, 0.4, 0.7), (0.7, 0.3, 0.5), (0.2, 0, 0.2)])
    exact = 64 * (points * (1 - points)).prod(1)
    assert autumn_values(plot(u, axes(3), **AUTUMN), points) == pytest.approx(exact, abs=0.1)


def test_the_cut_goes_to_a_peak_away_from_the_middle():
    x = SpatialCoordinate(UnitCubeMesh(4, 4, 4))
    (surface,) = plot(exp(-50 * (x - as_vector([0.25] * 3)) ** 2), axes(3)).collections
    assert surface.get_array().max() > 0.95


def area(surface):
    x = surface.points[surface.triangles]
    return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum() / 2


@pytest.mark.parametrize(
    ("slices", "expected"),
    [(True, 3), ("y", 1), ({"z": [0, 0.3, 1]}, 3), ([((0.5, 0.5, 0.5), (1, 1, 1))], 27**0.5 / 4)],
)
@pytest.mark.slow
def test_slices_are_whole_and_hold_the_field(slices, expected):
    x = SpatialCoordinate(shuffled_mesh(3, 2))
    (surface,) = plot(x[0] * x[2], axes(3), slices=slices).collections
    assert area(surface) == pytest.approx(expected, rel=1e-5)
    assert np.allclose(surface.get_array(), surface.points[:, 0] * surface.points[:, 2])


@pytest.mark.slow
def test_isosurfaces_lie_at_their_values(monkeypatch):
    monkeypatch.setattr(pieces, "MAX_PIECES", 30000)
    r = SpatialCoordinate(UnitCubeMesh(3, 3, 3)) - as_vector([0.5] * 3)
    (sphere,) = plot(r**2, axes(3), contours=[0.16]).collections
    # Along a piece's longest edge, of length √3 / 12, r² is off by up to a quarter of its square.
    assert ((sphere.points - 0.5) ** 2).sum(1) == pytest.approx(0.16, abs=3 / 576)
    assert area(sphere) == pytest.approx(4 * pi * 0.16, abs=4 * pi * 3 / 576)
    # Each of several loses an eighth, so that those within show.
    (shells,) = plot(r**2, axes(3), contours=[0.09, 0.16]).collections
    assert area(shells) == pytest.approx(3.5 * pi * 0.25, abs=7 * pi * 3 / 576)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.slow
def test_a_test_cuts_a_field_cleanly_and_a_mesh_between_cells(dim):
    mesh = shuffled_mesh(dim, 3)
    ax = plot(SpatialCoordinate(mesh)[0], axes(dim), cells=lambda x: x[0] < 0.47)
    x = ax.lines[0].get_xdata() if dim == 1 else ax.collections[0].points[:, 0]
    assert x.max() == pytest.approx(0.47, abs=1e-4)
    if dim == 2:
        edge = np.column_stack([np.full(30, 0.455), np.linspace(0.03, 0.97, 30)])
        assert pixels(ax, edge).min(1).max() < 0.5
        assert plot(mesh, axes(), cells=lambda x: x[0] < 0.47).collections[0].points.max(0)[0] > 0.5
    if dim == 3:
        assert autumn_values(
            plot(SpatialCoordinate(mesh)[1], axes(3), cells=lambda x: x[0] < 0.47, **AUTUMN),
            [(0.47, 0.6, 0.5)],
        ) == pytest.approx(0.6, abs=0.03)


def test_a_line_through_a_field():
    x, y = SpatialCoordinate(LShapeMesh(2))
    ax = plot(x * y, axes(), line=[(-1, -0.5), (1, -0.5)])
    s, values = ax.lines[0].get_data()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x, at y = -0.5", "x y")
    assert values[s < 0] == pytest.approx(-s[s < 0] / 2) and np.isnan(values[s > 0]).all()
    X = SpatialCoordinate(UnitCubeMesh(1, 1, 1))
    ax = plot(X, axes(), line=[(0, 0, 0), (0.6, 0.8, 0), (0.6, 0.8, 1)])
    s, z = ax.lines[2].get_data()
    assert z == pytest.approx(np.maximum(s - 1, 0)) and ax.get_xlabel().startswith("distance")


def test_titles_and_labels_come_from_names():
    mesh = UnitSquareMesh(1, 1)
    W = VectorFunctionSpace(mesh, "P", 2) * FunctionSpace(mesh, "P", 1)
    for name, titles in (("u", "p"), ["u", "p"]), (None, ["P2 vector", "P1 scalar"]):
        assert [ax.get_title() for ax in plot(Function(W, name))] == titles
    w = Function(W, "w")
    w.subfunctions[1].name = "pressure"
    assert [ax.get_title() for ax in plot(w.copy())] == ["w[0]", "pressure"]
    ax = plot(Function(FunctionSpace(UnitIntervalMesh(1), "P", 1), "T"), axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "T")


@pytest.mark.slow
def test_every_kind_of_mesh_is_drawn_in_its_true_shape(shape):
    x, space = SpatialCoordinate(shape), shape.geometric_dimension
    plot(shape, axes(space)).figure.draw_without_rendering()
    plot(x, axes(space)).figure.draw_without_rendering()
    (drawn,) = plot(x[0] * x[1], axes(space), slices=False).collections
    if shape.dim == 1:
        assert np.linalg.norm(drawn.get_segments(), axis=2) == pytest.approx(1, abs=0.005)
        return
    assert np.allclose(drawn.get_array(), drawn.points[:, 0] * drawn.points[:, 1])
    drawn.points = np.pad(drawn.points, [(0, 0), (0, 3 - space)])
    measure = ds if shape.dim == 3 else dx
    assert area(drawn) == pytest.approx(assemble(1 * measure(domain=shape, degree=8)), rel=0.01)


def frames_of(data):
    return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(Image.open(data))]


def test_an_animation_keeps_each_step_under_one_colour_bar(tmp_path):
    mesh, t = UnitSquareMesh(1, 1), Constant(0.0)
    u, movie = (
        Function(FunctionSpace(mesh, "P", 1)),
        Animation(cmap="gray", legend=False, dpi=30, fps=4),
    )
    for value in 0, 1, 4:
        movie.add(u.interpolate(value) + t.assign(value), time=t)
    movie.save(tmp_path / "a.gif")
    greys = [
        frame[len(frame) // 2, frame.shape[1] // 2, 0] for frame in frames_of(tmp_path / "a.gif")
    ]
    assert greys == pytest.approx([0, 64, 255], abs=4)
    assert Image.open(tmp_path / "a.gif").info["duration"] == 250
    assert base64.b64encode((tmp_path / "a.gif").read_bytes()).decode() in movie._repr_html_()


@pytest.mark.slow
def test_an_animation_follows_a_moving_mesh_within_fixed_axes(tmp_path):
    mesh, movie = UnitSquareMesh(1, 1), Animation(cmap="gray", vmin=0, vmax=1, legend=False, dpi=40)
    for _ in range(2):
        movie.add(Function(FunctionSpace(mesh, "P", 1)))
        mesh.coordinates.values *= 2
    movie.save(tmp_path / "a.gif")
    small, large = ((frame.max(2) < 20).sum() for frame in frames_of(tmp_path / "a.gif"))
    assert large / small == pytest.approx(4, rel=0.1)


@pytest.mark.slow
def test_options_that_a_picture_cannot_heed_warn():
    x, X = SpatialCoordinate(UnitIntervalMesh(1)), SpatialCoordinate(UnitCubeMesh(1, 1, 1))
    for thing, option in (
        (x, {"contours": 3}),
        (X, {"streamlines": True}),
        (x.domain, {"contours": 3}),
    ):
        with pytest.warns(FormcWarning, match="left out"):
            plot(thing, **option)


@pytest.mark.slow
def test_mistakes_with_slices_lines_and_animations(tmp_path):
    flat, solid = (
        SpatialCoordinate(UnitSquareMesh(1, 1))[0],
        SpatialCoordinate(UnitCubeMesh(1, 1, 1))[0],
    )
    for message, call in {
        "use line=": lambda: plot(flat, slices=True),
        "`slices` takes": lambda: plot(solid, slices="w"),
        "slices miss": lambda: plot(solid, slices={"x": 2}),
        "ranges from 0 to 1": lambda: plot(solid, contours=[7]),
        "`contours` takes": lambda: plot(solid, contours="many"),
        "`line` takes": lambda: plot(solid, line=[(0, 0), (1, 1)]),
        "line misses": lambda: plot(flat, line=[(2, 0), (2, 1)]),
        "show a field": lambda: plot(UnitCubeMesh(1, 1, 1), slices=True),
        "no frames": lambda: Animation().save(tmp_path / "a.gif"),
        "end the name in .gif": lambda: Animation().save(tmp_path / "a.mp4"),
        "no option 'edge'": lambda: Animation(edge=True).add(flat),
        "`fps`": lambda: Animation(fps=0),
    }.items():
        with pytest.raises(FormcError, match=message):
            call()
    assert not pyplot.get_fignums() and not list(tmp_path.iterdir())
