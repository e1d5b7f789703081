"""`compile_form`, and what it returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from formc.compiler.program import Binding, bind_regions
from formc.elements import Chart
from formc.errors import FormError
from formc.inspection import dofs, report
from formc.inspection.display import ElementMatrix, Labelled
from formc.inspection.evolution import has_time_derivative, parts_of
from formc.inspection.geometry import Abbreviations
from formc.inspection.names import Names
from formc.inspection.numeric import numeric_matrix
from formc.inspection.placement import Entries, Facet, NotExact, Values
from formc.inspection.source import Unit, source
from formc.inspection.tensors import Tensors, Term
from formc.language.attributes import ReadOnly
from formc.language.expression import as_expr
from formc.language.forms import Form, Integral, check_form
from formc.language.means import refuse_means
from formc.language.measures import Measure
from formc.language.notation import subscript, superscript
from formc.language.regions import Region
from formc.language.spaces import Space, charts_of
from formc.mesh import Mesh


def compile_form(form: Form) -> CompiledForm:
    """What a form compiles to, for a reader. The form may be on a mesh or on a reference cell.

    Print the result to see how each integral is computed. `element_matrix` gives exact numbers or
    a formula, `basis` the basis functions, and `source` the code. A form with `Dt` has a `mass`
    and a `stiffness`, each of which is such a result. So are the `real` and the `imag` part of a
    complex form.

    >>> V = FunctionSpace(triangle, "P", 1)
    >>> mass = compile_form(TrialFunction(V) * TestFunction(V) * dx)
    >>> mass.element_matrix([(0, 0), (1, 0), (0, 1)])[0, 0]
    1/12
    """
    integrals = check_form(form, "compile_form").integrals
    refuse_means((integral.integrand.scalar for integral in integrals), "compile_form")
    if has_time_derivative(form):
        return CompiledEvolution(form)
    if form.is_complex:
        from formc.inspection.complex_forms import CompiledComplex  # a subclass of what follows

        return CompiledComplex(form)
    if not form.integrals:  # all have dropped out: its tensor is zero
        form = Form((Integral(as_expr(0), Region("cell")),), form.arguments, form.domain)
    bindings = bind_regions(form)
    if isinstance(form.domain, Mesh) and form.domain.geometry.is_affine:
        bindings = [binding.straightened for binding in bindings]
    return CompiledForm(Unit(form, bindings, Names(form)))


class CompiledForm(ReadOnly):
    """The kernels of a form: one for each of its measures, such as `dx` and `ds(1)`.

    `compiled[ds(1)]` is the part with one measure, and iterating gives each part in turn.
    """

    def __init__(self, unit: Unit) -> None:
        self._unit = unit

    @property
    def form(self) -> Form:
        """The form that was compiled."""
        return self._unit.form

    @property
    def measures(self) -> list[Measure]:
        """The measures of the form, each once, without their degrees and schemes."""
        return list(map(Measure, dict.fromkeys(binding.region for binding in self._unit.bindings)))

    @property
    def flops(self) -> int:
        """The floating-point operations of the kernel for one cell, facet or point."""
        return self._only("flop count").program.kernel.flops

    def __iter__(self) -> Iterator[CompiledForm]:
        form, bindings, names = self._unit
        for measure in self.measures:
            own = [binding for binding in bindings if binding.region == measure.region]
            part = Form(tuple(own[0].integrals), form.arguments, form.domain)
            yield CompiledForm(Unit(part, own, names))

    def __getitem__(self, measure: Measure) -> CompiledForm:
        for own, part in zip(self.measures, self):
            if isinstance(measure, Measure) and own.region == measure.region:
                return part
        raise FormError(f"The form has no integral over {measure!r}; use one of {self.measures}.")

    def element_matrix(
        self,
        vertices: Entries | None = None,
        *,
        facet: Facet = None,
        point: Entries | None = None,
        values: Values | None = None,
    ) -> sympy.Matrix:
        """The element matrix: a row for each test function, in the order of `basis()`.

        A linear form gives a column, and a functional a 1 × 1 matrix. It is exact wherever an exact
        value exists. Otherwise it holds the floats that assembly computes, its `is_exact` is false,
        and it says why when printed; vertices and Functions must then be given as numbers.

        vertices: one row of numbers or SymPy expressions for each vertex, in any order. Without
            them, the result is the general formula in the symbols x0, y0, x1, ... For `dS`, give
            the vertices of the "+" cell and those of the "-" cell, as a pair. A box has its
            vertices in VTK's order or row by row. The other nodes of a curved cell follow them.
        facet: for `ds`, and for `dS` without vertices: the facet by its vertices, such as (0, 1).
        point: for `dirac`, a point to use in place of those of the measure that lie in the cell.
        values: numbers or expressions for Constants, and for the dofs of Functions on the cell, as
            in `{k: 2, f: [0, 1, 0]}`. All others appear as symbols: k, f_0, f_1, ...
        """
        binding = self._only("element matrix", vertices)
        try:
            tensors = Tensors(binding, self._unit.names, vertices, facet, point, values)
        except NotExact as why:
            given = vertices, facet, point, values
            return numeric_matrix(binding, self._unit.names, why.reason, *given)
        return ElementMatrix.of(tensors.contracted(), tensors.short)

    def reference_tensor(
        self, vertices: Entries | None = None, *, facet: Facet = None
    ) -> dict[str, sympy.Matrix]:
        """A matrix of rationals for each term: the integrals on the reference cell.

        The keys, such as "∂v/∂X ∂u/∂Y λ₀", are those of `geometry_tensor`, and the element matrix
        is `Σ G[key] * A0[key]`. Only `dS` has use for `vertices`: they say how its cells meet.
        """
        binding = self._only("reference tensor", vertices)
        task = binding.program.task
        point = None
        if task.kind == "point":  # any point of any cell will do
            vertices, point = None, sympy.symbols(f"p:{task.charts[0].geometric_dimension}")
        tensors = Tensors(binding, self._unit.names, vertices, facet, point, None)
        found = {}
        for term in tensors.G:
            reference = tensors.reference(term)
            entries = reference.numerators * sympy.Rational(1, reference.denominator)
            for k, label in enumerate(_labels(tensors, term)):
                whole = tensors.placed(term.block, entries[..., k])
                found[label] = ElementMatrix.of(whole, tensors.short)
        return Labelled(found)

    def geometry_tensor(
        self,
        vertices: Entries | None = None,
        *,
        facet: Facet = None,
        point: Entries | None = None,
        values: Values | None = None,
    ) -> dict[str, sympy.Expr]:
        """The factor of each matrix of `reference_tensor`. It takes what `element_matrix` takes."""
        binding = self._only("geometry tensor", vertices)
        tensors = Tensors(binding, self._unit.names, vertices, facet, point, values)
        labels = [label for term in tensors.G for label in _labels(tensors, term)]
        entries = (tensors.expansion.expression(p) for G in tensors.G.values() for p in G.values())
        return Labelled.of(labels, entries, tensors.short)

    def basis(self, vertices: Entries | None = None, *, space: Space | None = None) -> dofs.Basis:
        """The basis functions in SymPy, in the order of the rows of the element matrix.

        They are in X, Y, Z on the reference cell, or with `vertices` in x, y, z on that cell. The
        printed list says what each dof is. `space` chooses another than the test function's.
        """
        if space is None and self.form.arguments:
            space = self.form.arguments[0].space
        if not isinstance(space, Space):
            raise FormError("Say whose basis to show, with space=V for a function space V.")
        charts = sorted(charts_of(space.domain), key=lambda chart: -chart.cell.num_vertices)
        chart = next((c for c in charts if _fits([c], vertices)), charts[0])
        return dofs.basis(space.fields, chart, vertices, Abbreviations(self._unit.names))

    def source(self, language: str = "numpy", name: str = "form") -> str:
        """The kernels as a file in "textbook", "numpy", "c", "llvm" or "asm".

        "textbook" is NumPy as a course would write it, and "numpy" and "c" are the optimised code.
        These three stand alone. They have a documented function for each measure, such as
        `form_dx`, or `stiffness_dx` with `name="stiffness"`. The other two show what `assemble`
        runs on this machine.
        """
        return joint_source({str(name): self}, language)

    def __repr__(self) -> str:
        return report.report_text(*self._unit)

    def _repr_html_(self) -> str:
        return report.report_html(*self._unit)

    def _units(self, name: str) -> dict[str, Unit]:
        return {name: self._unit}

    def _only(self, what: str, vertices: Entries | None = None) -> Binding:
        """The one integral that does not vanish. On a hybrid mesh, the vertices choose the cell."""
        form, bindings, _ = self._unit
        live = [binding for binding in bindings if binding.program.groups] or bindings[:1]
        if len(regions := dict.fromkeys(binding.region for binding in live)) > 1:
            choices = " or ".join(f"[{region}]" for region in regions)
            raise FormError(
                f"The form has one {what} for each of its measures. Choose one by indexing the "
                f"compiled form with {choices}."
            )
        fitting = [b for b in live if len(live) == 1 or _fits(b.program.task.charts, vertices)]
        if not fitting:
            raise FormError(
                f"The form has one {what} for triangles and one for quadrilaterals. Give the "
                "vertices of a cell, or build the form on the reference triangle or quadrilateral."
            )
        return fitting[0]


class CompiledInParts(CompiledForm):
    """A form that is shown as several others, each under a title."""

    def __init__(self, form: Form, parts: Mapping[str, Form]) -> None:
        super().__init__(Unit(form, [], Names(form)))
        self._parts = {title: compile_form(part) for title, part in parts.items()}

    def __repr__(self) -> str:
        parts = (f"{title}: {part}" for title, part in self._parts.items())
        return "\n\n".join([self.form.explained(self._unit.names.plain), *parts])

    def _repr_html_(self) -> str:
        parts = (f"<h4>{t}</h4>{part._repr_html_()}" for t, part in self._parts.items())
        return f"<div>{report.formula_html(self.form, self._unit.names)}{''.join(parts)}</div>"

    def _units(self, name: str) -> dict[str, Unit]:
        units = (part._units(f"{name}_{title}") for title, part in self._parts.items())
        return {key: unit for own in units for key, unit in own.items()}


class CompiledEvolution(CompiledInParts):
    """A form with `Dt`, as M u' + K u = f or as M u'' + C u' + K u = f.

    Its `mass`, `damping`, `stiffness` and `load` are compiled forms, or None if it has no such
    part. For a nonlinear form they are its derivatives at the present state, and it has no load.
    """

    def __init__(self, form: Form) -> None:
        super().__init__(form, parts_of(form))

    @property
    def mass(self) -> CompiledForm | None:
        return self._parts.get("mass")

    @property
    def damping(self) -> CompiledForm | None:
        return self._parts.get("damping")

    @property
    def stiffness(self) -> CompiledForm | None:
        return self._parts.get("stiffness")

    @property
    def load(self) -> CompiledForm | None:
        return self._parts.get("load")

    @property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys(m for part in self._parts.values() for m in part.measures))

    def __iter__(self) -> Iterator[CompiledForm]:
        return (own for part in self._parts.values() for own in part)

    def __getitem__(self, measure: Measure) -> CompiledForm:
        raise self._ambiguous("kernel for each measure")

    def _only(self, what: str, vertices: Entries | None = None) -> Binding:
        raise self._ambiguous(what)

    def _ambiguous(self, what: str) -> FormError:
        choices = " or ".join(f".{title}" for title in self._parts)
        return FormError(f"The form has Dt, so each part has its own {what}. Choose {choices}.")


def _fits(charts: Sequence[Chart], vertices: Any) -> bool:
    """Whether there are as many vertices as the cell has, or as each of two cells has."""
    try:
        counts = [len(vertices)] if len(charts) == 1 else list(map(len, vertices))
    except TypeError:
        return False
    return counts == [chart.cell.num_vertices for chart in charts]


def joint_source(forms: Mapping[str, CompiledForm], language: str) -> str:
    """One file with the kernels of several named forms."""
    units = (item for name, compiled in forms.items() for item in compiled._units(name).items())
    return source(dict(units), language)


def _labels(tensors: Tensors, term: Term) -> Iterator[str]:
    """Such as ∂v/∂X u[1] λ₀², for each monomial of a term."""
    words = [_jet_label(tensors, term, k) for k in range(len(term.jets))]
    for m in tensors.G[term]:
        exponents = zip(tensors.geometry[0].entity if tensors.entity.is_simplex else range(6), m)
        monomial = [f"λ{subscript(a)}{superscript(n)}" for a, n in exponents if n]
        if term.sampled:
            yield f"{' '.join(monomial) or 1} in {' '.join(words) or 1}"
        else:
            yield " ".join(words + monomial) or "1"


def _jet_label(tensors: Tensors, term: Term, k: int) -> str:
    (side, number), copy = term.block[0][k], term.block[1][k]
    element, component, derivative, _ = term.jets[k]
    name = report.argument_label(tensors.task, tensors.names, k, side, number)
    own = tensors.task.arguments[k][number]
    index: list[Any] = [*np.unravel_index(own.entries[copy], own.block_shape)]
    if element.mapping not in ("identity", "plate"):
        index.append(component if element.value_shape else ("values", "slopes")[component])
    name += f"[{','.join(map(str, index))}]" * bool(index)
    axes = "".join(f"∂{'XYZ'[axis]}" for axis in derivative)
    return f"∂{superscript(len(derivative))}{name}/{axes}" if axes else name
