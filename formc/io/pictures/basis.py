"""Pictures of the basis functions of a space."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.elements import Cell, hexahedron
from formc.errors import FormError
from formc.io.pictures.body import Body
from formc.io.pictures.curves import draw_curve
from formc.io.pictures.fields import field_panel
from formc.io.pictures.panel import Options, Panel, add_legend
from formc.io.pictures.pieces import centres, outline
from formc.io.pictures.surface import draw_segments
from formc.mesh import Mesh
from formc.mesh.connectivity import vtk_order

_MAX_WHOLE = 24
"""A space on a mesh shows all its basis up to this size, and else that of one cell."""
_MAX_SHOWN = 64
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def basis_panels(given: FunctionSpace, options: Options) -> list[Panel]:
    dim = given.domain.geometric_dimension
    if len(given.fields) > 1 or given.shape not in [(), (dim,)][: min(dim, 2)]:
        raise FormError(
            f"plot draws scalar and vector basis functions, but {given} has several parts. Choose "
            "one, as in plot(V.sub(0))."
        )
    if not isinstance(given.domain, Cell):
        space = given.collapse()
        dofs = np.arange(space.dim())
    else:
        cell = Mesh(given.domain.vertices, [vtk_order(given.domain)], given.domain)
        space = FunctionSpace.of(cell, given.fields)
        dofs = _cell_dofs(space)[0]
    numbers = _chosen(space, options.dofs)
    functions = [Function(space, f"φ{i}".translate(_SUBSCRIPTS)) for i in numbers]
    for function, dof in zip(functions, dofs[numbers]):
        function.values[dof] = 1
    support = Body(space.mesh(), np.flatnonzero(np.isin(_cell_dofs(space), dofs[numbers]).any(1)))
    if dim == 1:
        return [Panel(partial(_draw_curves, functions, support, options), str(given))]
    colours = {} if space.shape else {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
    options = replace(
        options,
        height=options.height is not False,
        edges=options.edges is not False,
        style=colours | options.style,
    )
    panels = [field_panel(f, str(f.name), support, _for(f, support, options)) for f in functions]
    return [
        replace(panel, draw=partial(_draw_bare, panel, support), size=(2.2, 2.1))
        for panel in panels
    ]


def _for(function: Function, support: Body, options: Options) -> Options:
    """No view shows all of a hexahedron's surface, so slice it through the function's peak."""
    slices = options.slices
    if slices is None and not function.shape:
        slices = False
        if support.mesh.blocks[0].cell == hexahedron:
            peak = support.survey.points()[abs(support.survey.values(function)).argmax()]
            slices = dict(zip("xyz", peak))
    return replace(options, legend=False, slices=slices)


def _cell_dofs(space: FunctionSpace) -> np.ndarray:
    """[cell, dof], where the smaller cells of a hybrid mesh repeat their last."""
    tables = space.block_dofs()
    width = max(table.shape[1] for table in tables)
    return np.vstack([np.pad(t, [(0, 0), (0, width - t.shape[1])], "edge") for t in tables])


def _chosen(space: FunctionSpace, dofs: ArrayLike | None) -> np.ndarray:
    mesh, size = space.mesh(), space.dim()
    if dofs is None:
        midpoints = centres(mesh, mesh.tagged_cells()).points()
        middle = np.linalg.norm(midpoints - midpoints.mean(0), axis=1).argmin()
        dofs = np.arange(size) if size <= _MAX_WHOLE else np.unique(_cell_dofs(space)[middle])
    numbers = np.ravel(dofs)
    if numbers.dtype.kind not in "iu" or not np.isin(numbers, np.arange(size)).all():
        raise FormError(f"`dofs` must be whole numbers from 0 to {size - 1}, not {dofs!r}.")
    if len(numbers) > _MAX_SHOWN:
        raise FormError(
            f"{len(numbers)} basis functions are too many for one picture. Choose up to "
            f"{_MAX_SHOWN}, as in dofs=range(12)."
        )
    return numbers


def _draw_curves(functions: list[Function], body: Body, options: Options, ax: Axes) -> None:
    for function in functions:
        draw_curve(function, str(function.name), body, options, ax)
    if options.legend:
        add_legend(ax, ax.get_legend_handles_labels()[0])


def _draw_bare(panel: Panel, body: Body, ax: Axes) -> None:
    """A panel without axes, in which a graph stands on the outline of its cells."""
    panel.draw(ax)
    ax.set_axis_off()
    if not panel.in_3d:
        return
    ax.set_box_aspect(ax.get_box_aspect(), zoom=1.2)
    # From these sides no edge of a reference cell is hidden.
    ax.view_init(*((30, -20) if body.mesh.dim == 2 else (-20, -125)))
    if body.mesh.geometric_dimension == 2:
        floor = np.pad(outline(body.mesh, body.cells).segments(), [(0, 0), (0, 0), (0, 1)])
        draw_segments(ax, floor, color="0.6", zorder=0)
    for artist in [*ax.collections, *ax.lines]:
        artist.set(clip_on=False, in_layout=False)
