"""How each integral of a form is computed, as a table for a terminal or a notebook."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from formc.compiler.context import axes
from formc.compiler.plan import Group
from formc.compiler.program import Binding
from formc.compiler.task import Task
from formc.elements import Chart
from formc.elements.quadrature import cell_rule
from formc.inspection.names import Names, num_dofs
from formc.language.forms import Form
from formc.language.notation import subscript
from formc.language.spaces import charts_of
from formc.mesh import Mesh
from formc.tables import Table, as_html

ENTITIES = {"cell": "cell", "exterior_facet": "facet", "interior_facet": "facet", "point": "point"}


class Row(NamedTuple):
    terms: str
    block: str
    method: str
    degree: str
    why: str


def report_text(form: Form, bindings: Sequence[Binding], names: Names) -> str:
    lines = [form.explained(names.plain), summary(form, names)]
    for binding in _kernels(form, bindings):
        lines += ["", _heading(binding)]
        if rows := _rows(binding, names):
            lines += Table(rows, Row._fields).lines("  ")
    return "\n".join(lines)


def report_html(form: Form, bindings: Sequence[Binding], names: Names) -> str:
    parts = [formula_html(form, names), f"<p>{as_html(summary(form, names))}</p>"]
    for binding in _kernels(form, bindings):
        parts.append(f"<p><b>{as_html(_heading(binding))}</b></p>")
        if rows := _rows(binding, names):
            parts.append(Table(rows, Row._fields).html())
    return f"<div>{''.join(parts)}</div>"


def formula_html(form: Form, names: Names) -> str:
    return f"<p>$\\displaystyle {escape(form.explained(names.latex))}$</p>"


def summary(form: Form, names: Names) -> str:
    """Such as: Bilinear form on triangles, with v in P1, u in P1."""
    kind = ("Functional", "Linear form", "Bilinear form")[form.rank]
    charts = charts_of(form.domain) if form.domain is not None else ()
    cells = " and ".join(chart.cell.plural for chart in charts)
    cells += f" of degree {charts[0].degree}" * (charts[0].degree > 1)
    cells += f" in {charts[0].geometric_dimension}D" * charts[0].is_embedded
    sources = [*form.arguments, *(s for s in form.inputs() if hasattr(s, "space"))]
    spaces = ", ".join(f"{names.plain.name(s)} in {s.space}" for s in sources)
    return f"{kind} on {cells}" + f", with {spaces}" * bool(spaces)


def tensor_shape(task: Task) -> tuple[int, ...]:
    return tuple(sum(part.nodes * part.block for part in axis) for axis in axes(task))


def tensor_words(task: Task) -> str:
    shape = tensor_shape(task)
    words = ("one number", "element vector of length {}", "{} × {} element matrix")
    return words[len(shape)].format(*shape)


def cell_words(task: Task) -> str:
    """Which cells a kernel is for, if a mesh can have several kinds: " on parallelograms"."""

    def kind(chart: Chart) -> str:
        if chart.parallel:
            return "parallelograms" if chart.cell.dim == 2 else "parallelepipeds"
        return "curved " * (chart.degree > 1) + chart.cell.plural

    if task.is_affine and task.cell.is_simplex and not task.charts[0].hybrid:
        return ""
    return " on " + " and ".join(dict.fromkeys(map(kind, task.charts)))


def _kernels(form: Form, bindings: Sequence[Binding]) -> Iterator[Binding]:
    """Each binding, after the one for its affine cells if there may be any."""
    mesh = form.domain
    has_affine = not isinstance(mesh, Mesh) or mesh.geometry.affine.any()
    for binding in bindings:
        task = binding.program.task
        if has_affine and not task.is_affine and task.kind != "point":
            yield binding.straightened
        yield binding


def _heading(binding: Binding) -> str:
    program, title = binding.program, f"{binding.region}{cell_words(binding.program.task)}"
    if not program.groups:
        return f"{title}: every term vanishes, so nothing runs"
    cost = f"{program.kernel.flops:,} flops per {ENTITIES[program.task.kind]}"
    return f"{title}: {tensor_words(program.task)}, {cost}"


def _rows(binding: Binding, names: Names) -> list[Row]:
    task, rows = binding.program.task, []
    for group in sorted(binding.program.groups, key=lambda group: (group.block, _orders(group))):
        scheme, degree, why = group.method
        fields = [jet.source.fields[jet.field] for jet in next(iter(group.terms))]
        if scheme == "quadrature":
            points = len(cell_rule(task.entity, degree)[1])
            scheme += f", {points} point{'s' * (points > 1)}"
        block = " × ".join(str(num_dofs([field])) for field in fields) or "1"
        shown = "" if scheme == "point" else str(degree)
        rows.append(Row(_terms(task, group, names), block, scheme, shown, why))
    return rows


def _orders(group: Group) -> list[tuple[int, ...]]:
    return sorted({tuple(len(jet.derivative) for jet in jets) for jets in group.terms})


def _terms(task: Task, group: Group, names: Names) -> str:
    """The arguments of a group's terms, with ∂ for each derivative."""
    labels = [argument_label(task, names, k, *part) for k, part in enumerate(group.block)]
    products = (["∂" * n + x for n, x in zip(order, labels)] for order in _orders(group))
    return ", ".join(map(" ".join, products)) or "1"


def argument_label(task: Task, names: Names, number: int, side: int, field: int) -> str:
    """Such as v, or u₁⁺ for field 1 of the trial function on the "+" side."""
    name = names.plain.name(names.form.arguments[number])
    name += subscript(field) * (len(task.arguments[number]) > 1)
    return name + "⁺⁻"[side] * (task.num_sides == 2)
