"""The kernels of forms as one documented file: textbook or optimised NumPy, C, LLVM or assembly."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formc.codegen import print_llvm
from formc.codegen.jit import host
from formc.codegen.print_c import block_comment, c_file
from formc.codegen.print_numpy import docstring, numpy_module
from formc.codegen.print_text import Routine
from formc.compiler.context import Slot
from formc.compiler.program import Binding, couplings
from formc.elements import Chart
from formc.errors import FormcError
from formc.inspection.dofs import describe
from formc.inspection.names import Names, identifiers, num_dofs
from formc.inspection.report import ENTITIES, summary, tensor_shape, tensor_words
from formc.inspection.textbook.kernel import Kernel
from formc.inspection.textbook.module import Module
from formc.language.forms import Form
from formc.language.notation import Printer, printable

LANGUAGES = ("textbook", "numpy", "c", "llvm", "asm")
_CONVENTIONS = {
    "textbook": "Each function takes one cell. It is written to be read, not to be fast.",
    "numpy": "Each function takes one cell, or many along further last axes of its arrays.",
    "c": "Arrays are flat and row-major, and A is overwritten. Link with the maths library.",
}
_ORIENTATION = {
    True: "Vertices may come in any order. To assemble, list each cell's vertices by ascending "
    "global number: neighbours then agree on the order and the signs of the dofs that they share.",
    False: "The vertices of a box come row by row, as in mesh.ordered_cells: coordinate a of "
    "reference vertex i is bit a of i. Neighbours may see the dofs that they share in another "
    "order, and for H(div) and H(curl) with another sign.",
}
MAX_LISTED = 20


class Unit(NamedTuple):
    """A form with its bindings, and the names that it is shown with."""

    form: Form
    bindings: Sequence[Binding]
    names: Names


def source(units: Mapping[str, Unit], language: str) -> str:
    """One function for each form and region, named like `a_dx` or `L_ds_1`."""
    if language not in LANGUAGES:
        raise FormcError(f"There is no language {language!r}; use one of {', '.join(LANGUAGES)}.")
    identifier, routines, owners = identifiers(), [], []
    module, functions = Module(), []
    for name, unit in units.items():
        for binding in unit.bindings:
            measure = "dirac" if binding.region.kind == "point" else binding.region
            charts = binding.program.task.charts
            cells = " ".join(str(chart.cell) for chart in charts if chart.hybrid)
            function = identifier(f"{name} {measure} {cells}")
            if language == "textbook":
                functions.append(_textbook(module, function, binding, unit))
            else:
                routines.append(_routine(function, binding, unit))
            owners.append((binding, unit.form))
    forms = [
        f"{printable(name)} = {form.explained(names.plain)}\n{summary(form, names)}."
        for name, (form, _, names) in units.items()
    ]
    doc = "\n\n".join(["Element kernels, written by formc.", *forms])
    if language not in _CONVENTIONS:
        return _native(doc, routines, owners, language)
    kinds = [c.cell.is_simplex for binding, _ in owners for c in binding.program.task.charts]
    notes = [
        _CONVENTIONS[language],
        *dict.fromkeys(_ORIENTATION[kind] for kind in kinds),
    ]
    doc += "\n\n" + textwrap.fill(" ".join(notes), 96)
    if language == "textbook":
        head = f"{docstring(doc)}\n\n" + "\n".join(sorted(module.imports))
        return "\n\n\n".join([head, *functions, *module.definitions.values()]) + "\n"
    return (numpy_module if language == "numpy" else c_file)(doc, routines)


def _routine(name: str, binding: Binding, unit: Unit) -> Routine:
    identifier, (functions, constants) = identifiers(), _inputs(binding, unit.names.fixed)
    plain = Routine(
        binding.program.kernel,
        name,
        functions={f"w{k}": identifier(text) for k, text in enumerate(functions)},
        constants=[identifier(text) for text in constants],
    )
    return replace(plain, doc=_doc(binding, unit, plain.parameter))


def _textbook(module: Module, name: str, binding: Binding, unit: Unit) -> str:
    kernel = Kernel(module, binding, unit.names.plain)
    return kernel.source(name, _doc(binding, unit, kernel.parameters.__getitem__))


def _inputs(binding: Binding, printer: Printer) -> tuple[list[str], list[str]]:
    """The names of the fields and of the constants that a kernel reads."""
    functions = [
        printer.name(source) + f"[{field}]" * (len(source.fields) > 1)
        for source, field in binding.coefficients
    ]
    constants = [
        printer.name(source) + "".join(f"[{i}]" for i in np.unravel_index(k, source.values.shape))
        for source, k in binding.constants
    ]
    return functions, constants


def _doc(binding: Binding, unit: Unit, parameter: Callable[[str], str]) -> str:
    """The integrals, the arguments and the order of the result of a function."""
    program, (functions, constants) = binding.program, _inputs(binding, unit.names.plain)

    def meaning(slot: Slot) -> str:
        side = f' in the "{"+-"[slot.side]}" cell' * (program.task.num_sides == 2)
        if slot.role == "coefficient":
            field = f"{slot.element.name}{slot.element.degree}"  # type: ignore[union-attr]
            return f"the dofs of {functions[slot.number]}{side}: [{field} dof, component]"
        return {
            "vertices": _nodes(program.task.charts[slot.side], side),
            "orientation": f"+1 or -1{side}, as the vertices do or do not follow the orientation",
            "frames": f"for each vertex{side}, the two directions of its derivative dofs",
            "point": "the barycentric coordinates of the point"
            if program.task.cell.is_simplex
            else "the values of the Q1 basis at the point",
            "constants": f"the constants: {', '.join(constants)}",
        }[slot.role]

    form = Form(tuple(binding.integrals), unit.form.arguments, unit.form.domain)
    rows = [(parameter(slot.name), slot.shape, meaning(slot)) for slot in program.slots]
    lines = [form.explained(unit.names.plain), "", *_signature(binding, rows), "", *_order(binding)]
    return "\n".join(lines).rstrip()


def _nodes(chart: Chart, side: str) -> str:
    if chart.degree > 1:
        element = f"{chart.element.name}{chart.degree}"
        return f"the nodes{side}, in the order of the dofs of {element}: [node, axis]"
    return f"the vertices{side}{', of a cell with parallel sides' * chart.parallel}: [vertex, axis]"


def _signature(binding: Binding, rows: list[tuple[str, tuple[int, ...], str]]) -> list[str]:
    task = binding.program.task
    if task.on_facets:
        cells = {chart.cell: task.frames(side) for side, chart in enumerate(task.charts)}
        facets = "; ".join(
            f"in the {cell}, " * (len(cells) > 1)
            + ", ".join(f"{k} has the vertices {f}" for k, f in enumerate(frames))
            for cell, frames in cells.items()
        )
        text = f"the number of the facet{' in each cell' * (task.num_sides == 2)}: {facets}"
        if task.num_sides == 2:
            text += ". Both cells must list the vertices that they share in the same order"
        rows.append(("facet", (task.num_sides,), text))
    result = f"the result: {tensor_words(task)}, for one {ENTITIES[task.kind]}"
    rows.append(("A", tensor_shape(task), result))
    heads = [name + "".join(f"[{n}]" for n in shape) for name, shape, _ in rows]
    width = max(map(len, heads)) + 2
    return [
        textwrap.fill(text, 92, initial_indent=head.ljust(width), subsequent_indent=" " * width)
        for head, (_, _, text) in zip(heads, rows)
    ]


def _order(binding: Binding) -> Iterator[str]:
    """What the rows and columns of A stand for."""
    task = binding.program.task
    axes = ["Entries"] if len(task.arguments) == 1 else ["Rows (test)", "Columns (trial)"]
    if len(task.arguments) == 2 and len(set(task.arguments)) == 1:
        axes = ["Rows (test) and columns (trial)"]
    for axis, fields in zip(axes, task.arguments):
        twice = ', for the "+" cell, and then the same for the "-" cell' * (task.num_sides == 2)
        yield f"{axis} of A{twice}:"
        for number, field in enumerate(fields):
            start, block = num_dofs(fields[:number]), field.block_size
            for i in range(min(field.element.size, MAX_LISTED)):
                span = f"{start + i * block}" + f"-{start + (i + 1) * block - 1}" * (block > 1)
                yield f"{span:>7}  {field}: {describe(field.element, i)}"
            if field.element.size > MAX_LISTED:
                yield f"{'':7}  and so on, as compile_form(...).basis() lists them"


def _native(
    doc: str, routines: Sequence[Routine], owners: Sequence[tuple[Binding, Form]], language: str
) -> str:
    """The functions that assembly runs, which also gather and scatter, in one module."""
    target = host()
    if target is None:
        raise FormcError(f"LLVM does not run here, so there is no {language} text. Use numpy or c.")
    pieces: list[str] = []
    for routine, (binding, form) in zip(routines, owners):
        scatter = binding.program.scatter(couplings(form))
        text = print_llvm.llvm_module(routine.kernel, scatter, target.width).text
        text = text.replace("@kernel(", f"@{routine.name}(")
        pieces += re.findall(r"^define .*?^}|^\S[^\n]*", text, re.M | re.S)
    module = "\n\n".join(dict.fromkeys(pieces)) + "\n"
    doc += f"\n\nFor {target.cpu}, with {target.width} cells in each vector."
    doc += "\n" + textwrap.fill(
        "Each function gathers, computes and scatters batches of cells. Its arguments are formc's "
        "own affair and may change: to call a kernel from other code, use the C source.",
        96,
    )
    if language == "asm":
        return f"{block_comment(doc)}\n\n{target.assembly(module)}"
    return "".join(f"; {line}".rstrip() + "\n" for line in doc.split("\n")) + f"\n{module}"
