"""Make the pictures of docs/output.md and docs/kernels.md."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from formc import *


def shrink(path, width):
    image = Image.open(path).convert("RGB")
    image.thumbnail((width, width), Image.Resampling.LANCZOS)
    image.quantize(256, kmeans=1).save(path, optimize=True)


def row(projection=None):
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    return figure.subplots(1, 3, subplot_kw={"projection": projection})


here = Path(__file__).parent
flat, solid = row(), row("3d")

mesh = UnitSquareMesh(4, 4)
mesh.mark_cells("core", lambda x: abs(x - 0.5).max(0) < 0.25)
x, y = SpatialCoordinate(mesh)
u = interpolate(sin(2 * pi * x) * sin(pi * y), FunctionSpace(mesh, "P", 4))
bump = sin(pi * x) * sin(pi * y)
plot(mesh, flat[0], title="mesh")
plot(u, flat[1], edges=True, title="P4, edges=True")
plot(
    curl(bump**2 * (1 + 2 * x)),
    flat[2],
    streamlines=True,
    title="streamlines=True",
    save=here / "output.png",
)
shrink(here / "output.png", 780)

plot(project(bump, FunctionSpace(mesh, "DG", 1)), solid[0], legend=False, title="height=True")

x, y, z = SpatialCoordinate(UnitIcosahedralSphereMesh(1, degree=3))
plot(x * y * z, solid[1], edges=True, legend=False, title="curved cells")

x, y, z = SpatialCoordinate(BoxMesh(12, 3, 3, 4, 1, 1))
bend = as_vector([0.12 * x * (z - 0.5), 0, -0.06 * x**2])
plot(
    bend,
    solid[2],
    warp=bend,
    edges=True,
    legend=False,
    title="warp=...",
    save=here / "output-3d.png",
)
shrink(here / "output-3d.png", 900)

r = SpatialCoordinate(UnitCubeMesh(6, 6, 6)) - as_vector([0.5] * 3)
inside, peak = row("3d"), {"cmap": "inferno", "legend": False}
plot(exp(-6 * r**2), inside[0], **peak, title="by default")
plot(exp(-6 * r**2), inside[1], **peak, slices=True, title="slices=True")
path = here / "output-inside.png"
plot(exp(-6 * r**2), inside[2], **peak, contours=[0.3, 0.6, 0.9], title="contours=...", save=path)
shrink(path, 900)

plot(FunctionSpace(triangle, "P", 2), save=here / "output-basis.png")
shrink(here / "output-basis.png", 560)

small = UnitSquareMesh(2, 2)
P1, P2 = (FunctionSpace(small, "P", degree) for degree in (1, 2))
plot(dot(grad(TrialFunction(P1)), grad(TestFunction(P1))) * dx, cell=3, save=here / "assembly.png")
shrink(here / "assembly.png", 900)

W = VectorFunctionSpace(small, "P", 2) * P1
(u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
left, right = Figure(figsize=(9, 4), layout="constrained").subplots(1, 2)
plot(P2, left, numbers=True)
path = here / "assembly-blocks.png"
plot((inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx, right, save=path)
shrink(path, 800)
