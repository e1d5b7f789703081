"""The function for one measure: a sum over points, test functions and trial functions."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from formc.codegen.print_numpy import docstring
from formc.compiler.context import Slot, suffix
from formc.compiler.plan import plan
from formc.compiler.program import Binding
from formc.compiler.task import fitted
from formc.elements.cell import Frame
from formc.inspection.names import num_dofs
from formc.inspection.report import tensor_shape
from formc.inspection.textbook.cell import Body, CellMap, Level, prefix
from formc.inspection.textbook.integrand import Entry, Integrands, factor
from formc.inspection.textbook.module import Module
from formc.language.forms import Integral
from formc.language.notation import Printer
from formc.language.scalars import Jet, Scalar
from formc.language.spaces import Argument, Coefficient, Parameter


class Kernel:
    """It takes the arguments of the optimised kernel, for one entity.

    `frames` are the ways in which a facet can lie in the cell on each side, if not the usual ones.
    """

    def __init__(
        self,
        module: Module,
        binding: Binding,
        printer: Printer,
        frames: Sequence[Sequence[Frame]] | None = None,
    ) -> None:
        self.binding, self.task, self._printer = binding, binding.program.task, printer
        self.body, task = Body(module), self.task
        self.cells = [
            CellMap(
                self.body,
                chart,
                suffix(task, side),
                f"facet[{side}]" if task.num_sides == 2 else "facet",
                frames[side] if frames else task.frames(side),
            )
            for side, chart in enumerate(task.charts)
        ]
        self.shape = tensor_shape(task)
        self.parameters = {slot.name: self._parameter(slot) for slot in binding.program.slots}

    def source(self, name: str, doc: str) -> str:
        lines = [self._read(slot) for slot in self.binding.program.slots]
        if self.task.on_facets and self.task.num_sides == 1:
            lines.append("facet = np.ravel(facet)[0]")
        loops = [line for rule, own in self._rules().items() for line in self._loop(rule, own)]
        start = f"A = np.zeros({self.shape})" if self.shape else "A = 0.0"
        lines += ["", *self.body.lines[Level.CELL], "", start, *loops, "return A"]
        signature = ", ".join([*self.parameters.values(), *["facet"] * self.task.on_facets])
        body = "\n".join([docstring(doc), *lines]).replace("\n\n\n", "\n\n")
        return f"def {name}({signature}):\n{textwrap.indent(body, '    ')}"

    def _parameter(self, slot: Slot) -> str:
        if slot.role != "coefficient":
            return slot.name
        source, field = self.binding.coefficients[slot.number]
        wish = f"{self._title(source, field)}{suffix(self.task, slot.side)}_dofs"
        return self.body.name((source, field, slot.side, "dofs"), wish)

    def _read(self, slot: Slot) -> str:
        name = self.parameters[slot.name]
        shape = {"vertices": slot.shape, "orientation": (), "frames": (3, 2, 2)}.get(slot.role, -1)
        is_checked = slot.role == "vertices" and slot.shape[1] > 1  # transposed ones must not pass
        return f"{name} = np.asarray({name}, dtype=float)" + f".reshape({shape})" * (not is_checked)

    def _rules(self) -> dict[int | None, list[Integral]]:
        """The integrals by the degree of their rule, which is None at vertices or at a point."""
        rules: dict[int | None, list[Integral]] = defaultdict(list)
        for integral, integrand in zip(self.binding.integrals, self.task.integrands):
            groups = plan(replace(self.task, integrands=(integrand,)))
            if groups and groups[0].method.scheme in ("point", "vertex"):
                rules[None].append(integral)
            elif groups:
                # Any rule that is fine enough gives an exact integral, so the others decide.
                fixed = [g for g in groups if g.method.scheme != "exact" and not g.free]
                rules[max(g.method.degree for g in fixed or groups)].append(integral)
        return rules

    def _loop(self, degree: int | None, integrals: list[Integral]) -> Iterator[str]:
        body, task, plus = self.body, self.task, self.cells[0]
        body.next_loop()
        if task.kind == "point":
            corners = body.module.table("VERTICES", "The reference cell", task.cell.vertices)
            head, weight = f"for X in [point @ {corners}]:", ""
        elif task.on_facets:
            head, weight = f"for point, weight in {plus.rule(True, degree)}:", "weight * "
            for cell in self.cells:
                body.let(cell.X, f"point @ {cell.corners}", Level.POINT)
            weight += f"{plus.facet_scale} * "
        else:
            head = f"for X, weight in {plus.rule(False, degree)}:"
            weight = f"weight * abs({plus.detJ}) * "
        terms = [term.integrand for integral in integrals for term in integral.summands()]
        write = Integrands(body, self._find, self._printer, terms)
        codes = list(map(write, terms))
        yield head
        yield from (f"    {line}" for line in body.lines[Level.POINT])
        for k, count in enumerate(self.shape):
            yield "    " * (k + 1) + f"for {'ij'[k]} in range({count}):"
            yield from ("    " * (k + 2) + line for line in body.lines[Level(Level.TEST + k)])
        target = ("A", "A[i]", "A[i, j]")[len(self.shape)]
        yield from (
            "    " * (len(self.shape) + 1) + f"{target} += {weight}{factor(c)}" for c in codes
        )

    def _find(self, f: Scalar) -> Entry:
        """Make the lines for the array that holds a terminal."""
        if f.op == "constant":
            return self._constant(*f.data)
        if f.op == "jet":
            return self._field(f.data)
        name, shape, level = self.cells[f.data.side or 0].quantity(f.data)
        return self._entry(name, shape, f.data.component, f.data.derivative, level)

    def _entry(
        self, name: str, shape: tuple[int, ...], component: int, axes: tuple[int, ...], level: Level
    ) -> Entry:
        index = (*map(int, np.unravel_index(component, shape)), *axes)
        dim = self.task.charts[0].geometric_dimension
        return Entry(name, index, shape + (dim,) * len(axes), level)

    def _constant(self, source: Parameter, component: int) -> Entry:
        """The kernel gets only the components that the form uses."""
        places = {key: f"c[{k}]" for k, key in enumerate(self.binding.constants)}
        shape, name = source.values.shape, self.body.name(source, self._printer.name(source))
        listed = [places.get((source, k), "0.0") for k in range(source.values.size)]
        text = str(np.reshape(listed, shape).tolist()).replace("'", "")
        self.body.let(name, f"np.array({text})" if shape else text, Level.CELL)
        return self._entry(name, shape, component, (), Level.CELL)

    def _title(self, source: Argument | Coefficient, field: int) -> str:
        own = self._printer.names.of_field(source, field)
        whole = self._printer.name(source).replace("δ", "d")
        return own or whole + f"_{field}" * (len(source.fields) > 1)

    def _field(self, jet: Jet) -> Entry:
        source, side, order, body = jet.source, jet.side or 0, len(jet.derivative), self.body
        cell, sided = self.cells[side], suffix(self.task, side)
        fields = fitted(source.fields, cell.chart)
        field, title = fields[jet.field], prefix(order) + self._title(source, jet.field) + sided
        name, basis = (
            body.name((source, jet.field, order, side), title),
            cell.basis(field.element, order),
        )
        if field.block_shape:
            shape = ", ".join(map(str, field.block_shape))
            repeated = body.module.helper("in_each_component")
            text = f"{repeated}({basis}, {shape})"
            if field.symmetric:
                shape = str(np.reshape(field.copies, field.block_shape).tolist())
                text = f"{repeated}({basis}, {field.block_size})[:, np.array({shape})]"
            basis = body.let(
                body.name(
                    (basis, shape),
                    f"{basis}_{'vector' if len(field.block_shape) == 1 else 'tensor'}",
                ),
                text,
                Level.POINT,
            )
        if source.is_argument:
            level, total = Level(Level.TEST + source.number), self.shape[source.number]
            before = sum(num_dofs(fitted(source.fields, c.chart)) for c in self.cells[:side])
            if num_dofs([field]) < total:
                first = before + num_dofs(fields[: jet.field])
                text = f"{body.module.helper('among')}({basis}, {first}, {total})"
                basis = body.let(
                    body.name((basis, first, total), f"{basis}_from_{first}"), text, Level.POINT
                )
            body.let(name, f"{basis}[{'ij'[source.number]}]", level)
        else:
            # The kernel gets no dofs of a Function of which it needs only vanishing derivatives.
            number = next(
                (k for k, own in enumerate(self.binding.coefficients) if own == jet[:2]), None
            )
            dofs = self.parameters.get(f"w{number}{sided}", f"np.zeros({num_dofs([field])})")
            is_flat = len(field.shape) + order < 2
            text, level = (
                f"{dofs} @ {basis}" if is_flat else f"np.tensordot({dofs}, {basis}, 1)",
                Level.POINT,
            )
            body.let(name, text, level)
        return self._entry(name, field.shape, jet.component, jet.derivative, level)
