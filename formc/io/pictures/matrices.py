"""The sparsity of a matrix by blocks, and where the matrix of one cell lands in it."""

from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.ticker import MaxNLocator
from scipy.sparse import coo_array, sparray, spmatrix

from formc.assembly.assembler import assemble_tensor
from formc.assembly.function import Function
from formc.assembly.pairs import form_parts
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormcError
from formc.io.pictures.numbers import MARKED, cell_dofs, draw_numbers, field_colour
from formc.io.pictures.panel import INK, Options, Panel, check_style
from formc.language.forms import Form

#: A larger matrix has several rows and columns in each pixel.
MAX_PIXELS = 600
#: Up to so many rows, each has its number; and up to so many, an element matrix shows its entries.
MAX_TICKS, MAX_WRITTEN = 30, 12
_COUPLING, _SIZE = "#7d8796", (4.4, 4.4)


def matrix_panels(thing: Form | sparray | spmatrix, options: Options) -> list[Panel]:
    check_style(options.style, None, "a matrix")
    if isinstance(thing, Form) and thing.is_complex:
        return _of_parts(form_parts(thing), options)
    if not isinstance(thing, Form) and np.iscomplexobj(thing):
        return _of_parts([thing.real, thing.imag], options)
    if not isinstance(thing, Form):
        if options.cell is not None:
            raise FormcError("A matrix does not know its cells. Give the form: plot(a, cell=0).")
        return [
            Panel(partial(_draw_matrix, coo_array(thing), None, None), _title(thing), size=_SIZE)
        ]
    if thing.rank != 2:
        raise FormcError(f"plot shows the matrix of a bilinear form, unlike {thing}.")
    spaces = [space_on_mesh(argument.space, "plot").collapse() for argument in thing.arguments]
    A, mesh, cell = coo_array(assemble_tensor(thing)), spaces[0].mesh(), options.cell
    if cell is None:
        return [Panel(partial(_draw_matrix, A, spaces, None), _title(A), size=(5.2, 5.2))]
    if not isinstance(cell, Integral) or not 0 <= int(cell) < mesh.num_cells:
        raise FormcError(f"cell= takes a number from 0 to {mesh.num_cells - 1}, not {cell!r}.")
    cell = int(cell)
    dofs = [cell_dofs(space, cell) for space in spaces]
    around = _around(spaces[0], cell)
    fields = range(len(spaces[0].fields))
    where = partial(
        draw_numbers, mesh, around, options, space=spaces[0], fields=fields, marked=cell
    )
    local = _share(thing, cell)[dofs[0]][:, dofs[1]].toarray()
    size = (3.9, 4.0)
    return [
        Panel(where, f"cell {cell} and its dofs", mesh.geometric_dimension == 3, size),
        Panel(partial(_draw_local, local, dofs), "its element matrix", size=size),
        Panel(partial(_draw_matrix, A, spaces, dofs), "where that is added", size=size),
    ]


def _of_parts(parts: list[Form] | list[sparray], options: Options) -> list[Panel]:
    return [
        replace(panel, title=f"{name} part: {panel.title}")
        for name, part in zip(("real", "imaginary"), parts)
        for panel in matrix_panels(part, options)
    ]


def _title(A: sparray) -> str:
    return f"{A.shape[0]:,} × {A.shape[1]:,}, with {A.nnz:,} entries stored"


def _around(space: FunctionSpace, cell: int) -> np.ndarray:
    """The nearest cells: few, so that the numbers of the one have room."""
    centres = space.mesh().geometry.centres()
    return np.sort(np.argsort(np.linalg.norm(centres - centres[cell], axis=1))[:9])


def _share(form: Form, cell: int) -> sparray:
    """What one cell and its boundary facets add. Terms in dS belong to two cells, not to one."""
    inside = Function(FunctionSpace(form.arguments[0].space.domain, "DG", 0))  # type: ignore[arg-type]
    inside.values[cell] = 1
    own = [i for i in form.integrals if i.region.kind != "interior_facet"]
    if not own:
        raise FormcError("The form has only terms in dS, so no cell has a matrix of its own.")
    integrals = tuple(replace(i, integrand=inside * i.integrand) for i in own)
    return assemble_tensor(Form(integrals, form.arguments, form.domain))


def _draw_matrix(
    A: coo_array, spaces: list[FunctionSpace] | None, dofs: list[np.ndarray] | None, ax: Axes
) -> None:
    """Entries that are stored but zero are pale."""
    offsets = [space.offsets for space in spaces] if spaces else [(0, n) for n in A.shape]
    rows, columns = (np.searchsorted(o, i, "right") - 1 for o, i in zip(offsets, A.coords))
    palette = to_rgba_array([*map(field_colour, range(len(offsets[0]))), _COUPLING])
    colours = palette[np.where(rows == columns, rows, -1)]
    is_zero = np.abs(A.data) <= 1e-14 * np.abs(A.data).max(initial=0)
    colours[:, 3] = np.where(is_zero, 0.22, 1) * (1 if dofs is None else 0.55)
    is_marked = np.zeros(A.nnz, bool)
    if dofs is not None:
        is_marked = np.isin(A.row, dofs[0]) & np.isin(A.col, dofs[1])
        colours[is_marked] = to_rgba(MARKED)
        colours[is_marked & is_zero, 3] = 0.35
    step = -(-max(A.shape) // MAX_PIXELS)
    image = np.zeros((*(-(-n // step) for n in A.shape), 4))
    order = np.argsort(~is_zero, kind="stable")
    image[A.row[order] // step, A.col[order] // step] = colours[order]
    extent = -0.5, image.shape[1] * step - 0.5, image.shape[0] * step - 0.5, -0.5
    is_small = max(A.shape) <= 100
    ax.imshow(
        image, extent=extent, interpolation="nearest" if max(A.shape) <= 400 else "antialiased"
    )
    if dofs is not None and not is_small:
        ax.plot(A.col[is_marked], A.row[is_marked], "s", color=MARKED, markersize=2.5)
    _frame(ax, A.shape, is_small)
    for axis, count in zip((ax.yaxis, ax.xaxis), A.shape):
        axis.set_major_locator(MaxNLocator(6, integer=True))
        if count <= MAX_TICKS:
            axis.set_ticks(range(count))
    if spaces and max(len(space.fields) for space in spaces) > 1:
        _name_blocks(ax, spaces)


def _name_blocks(ax: Axes, spaces: list[FunctionSpace]) -> None:
    sides = ax.secondary_yaxis("right"), ax.secondary_xaxis("bottom")
    for space, line, side in zip(spaces, (ax.axhline, ax.axvline), sides):
        ends = np.array(space.offsets) - 0.5
        for end in ends[1:-1]:
            line(end, color=INK, linewidth=0.8)
        side.set_ticks((ends[:-1] + ends[1:]) / 2, list(map(str, space.fields)))
        side.tick_params(length=0, labelsize="small")


def _draw_local(local: np.ndarray, dofs: list[np.ndarray], ax: Axes) -> None:
    """Rows and columns are in the cell's order, and carry their global numbers."""
    largest = np.abs(local).max() or 1.0
    local = np.where(np.abs(local) <= 1e-14 * largest, 0, local)
    image = np.tile(to_rgba(MARKED), (*local.shape, 1))
    image[..., 3] = 0.06 + 0.6 * np.abs(local) / largest
    ax.imshow(image, interpolation="nearest")
    _frame(ax, local.shape, True)
    for axis, own in zip((ax.yaxis, ax.xaxis), dofs):
        axis.set_ticks(range(len(own)), list(map(str, own)))
    if (count := max(local.shape)) <= MAX_WRITTEN:
        font = {"ha": "center", "va": "center", "fontsize": min(10, 56 / count), "color": INK}
        for (i, j), value in np.ndenumerate(local):
            ax.text(j, i, f"{value:.{3 if count < 7 else 2}g}", font)


def _frame(ax: Axes, shape: tuple[int, ...], has_grid: bool) -> None:
    ax.xaxis.tick_top()
    size = 8 if max(shape) <= 16 or max(shape) > MAX_TICKS else 5.5
    ax.tick_params(labelsize=size, length=2, color="0.6", labelcolor="0.3")
    ax.spines[:].set_color("0.6")
    ax.set(xlim=(-0.5, shape[1] - 0.5), ylim=(shape[0] - 0.5, -0.5))
    if has_grid:
        lines = {"color": "white", "linewidth": min(1.0, 30 / max(shape))}
        ax.hlines(np.arange(1, shape[0]) - 0.5, -0.5, shape[1] - 0.5, **lines)
        ax.vlines(np.arange(1, shape[1]) - 0.5, -0.5, shape[0] - 0.5, **lines)
