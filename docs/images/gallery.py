"""Run the examples and draw docs/gallery.md's pictures: python docs/images/gallery.py [NAME ...]"""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

from matplotlib.figure import Figure
from PIL import Image

from formc import *

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


def near_inlet(x):
    return x[0] < 0.62


def curves(*functions):
    return [(f, {"label": f.name}) for f in functions]


# For each example, from its variables: the things to draw, each with its options for `plot`.
PICTURES = {
    "poisson": lambda e: [(e.uh, {"contours": 6})],
    "advection_diffusion_reaction": lambda e: [(e.uh, {"contours": 10})],
    "stokes": lambda e: [(e.uh, {"streamlines": True})],
    "stokes_cylinder": lambda e: [(e.uh, {"streamlines": True, "cells": near_inlet})],
    "heat": lambda e: [(e.u, {"contours": 8})],
    "wave": lambda e: [(e.u, {})],
    "interior_penalty": lambda e: [(e.uh - e.exact, {"cells": lambda x: (x < 0.25).all(0)})],
    "darcy": lambda e: [(e.uh, {"streamlines": True})],
    "elasticity_locking": lambda e: [(e.mixed, {})],
    "clamped_beam": lambda e: [(-e.wh, {})],
    "conjugate_heat": lambda e: [(e.T, {"cmap": "inferno", "contours": 8})],
    "boundary_multiplier": lambda e: [(e.uh, {"contours": 6})],
    "hybridised": lambda e: [(e.w.sub(1), {"contours": 8})],
    "pin_and_roller": lambda e: [(e.uh[1], {"warp": 300 * e.uh, "cmap": "plasma"})],
    "kirchhoff_plate": lambda e: [(e.wh, {"contours": 8})],
    "plasticity": lambda e: [(sqrt(inner(e.plastic, e.plastic)), {"cmap": "plasma"})],
    "radiation": lambda e: [(e.T, {"cmap": "inferno"})],
    "hyperelasticity": lambda e: [
        (e.mesh, {"tags": ()}),
        (e.u[1], {"warp": e.u, "cmap": "plasma"}),
    ],
    "navier_stokes": lambda e: [(e.u, {"streamlines": True, "cells": near_inlet})],
    "natural_convection": lambda e: [(e.T, {"contours": 12})],
    "boundary_layer": lambda e: curves(e.galerkin, e.stabilised),
    "interior_layer": lambda e: [(e.solutions["SUPG"], {"cmap": "viridis"})],
    "upwind_quadrature": lambda e: [(e.uh, {"cmap": "viridis"})],
    "upwind_dg": lambda e: [(e.uh, {"cmap": "viridis"})],
    "entropy_viscosity": lambda e: curves(*e.solutions.values()),
    "rotating_hill": lambda e: [(e.u, {"cmap": "viridis"})],
    "adaptive_l_shape": lambda e: [(e.histories["adaptive P2"].mesh, {"tags": ()})],
    "l_shape_spectra": lambda e: [(e.laplace_modes[1], {"contours": 10})],
    "stabilised_p1_p1": lambda e: [(e.ph, {"contours": 10})],
    "iterative_methods": lambda e: [(report, {}) for report in e.reports.values()],
    "curved_disk": lambda e: [(e.solution(UnitDiskMesh(2, 3), 3)[0], {"contours": 8})],
    "curved_cylinder": lambda e: [(e.uh, {"streamlines": True, "cells": near_inlet})],
    "sphere_spectrum": lambda e: [(e.modes[12], {})],
    "moving_mesh": lambda e: [(e.mesh, {"tags": ()})],
    "quadrilaterals": lambda e: [
        (e.solution(UnitSquareMesh(4, 4, quadrilateral=True))[0], {"contours": 8})
    ],
    "cooks_membrane": lambda e: [(e.cured[1], {"warp": e.cured, "cmap": "plasma"})],
    "hybrid_mesh": lambda e: [(e.coarse, {"tags": ()})],
    "differences_and_volumes": lambda e: [(e.uh, {})],
}
IN_SPACE = {"sphere_spectrum", "moving_mesh"}


def draw(name):
    example = SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))
    projection = "3d" if name in IN_SPACE else None
    ax = Figure(figsize=(3, 2.2), dpi=75).add_axes((0.02, 0.02, 0.96, 0.96), projection=projection)
    for thing, options in PICTURES[name](example):
        plot(thing, ax, legend=False, title="", **options)
    ax.set_axis_off()
    path = HERE / "gallery" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    ax.figure.savefig(path)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        draw(name)
