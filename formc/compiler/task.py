"""Strip integrands of meshes, values and identities, leaving the structure that a kernel needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from formc.compiler.means import mean
from formc.elements import Cell, Chart, Element
from formc.elements.cell import Frame
from formc.errors import FormError
from formc.language.dag import Fold, postorder
from formc.language.regions import Kind
from formc.language.scalars import ZERO, Geometric, Jet, Scalar, node, rebuild
from formc.language.spaces import Argument, Coefficient, Field, Parameter
from formc.language.terminals import check_coordinate

#: Every pass walks all nodes in Python. A huge expression is refused in the first of them.
MAX_EXPRESSION_NODES = 200_000
_FACET_ONLY = {"normal": "FacetNormal", "facet_area": "FacetArea"}


@dataclass(frozen=True)
class Placeholder:
    """Argument or coefficient `number` of a kernel. A coefficient is always a single field."""

    number: int
    fields: tuple[Field, ...]
    is_argument: bool


class Integrand(NamedTuple):
    """A scalar with the `degree`, `scheme`, `estimate` and `curved` of its Integral."""

    root: Scalar
    degree: int | None = None
    scheme: str | None = None
    estimate: int | None = None
    curved: int | None = None


@dataclass(frozen=True)
class Task:
    """What one kernel computes. Equal tasks share their kernels.

    An integration task sums its `integrands`. An evaluation task has no arguments and returns each
    integrand: at the entity's point, or through the functionals of the element `target`.
    `charts` has one chart for each cell that an entity touches.
    """

    kind: Kind
    charts: tuple[Chart, ...]
    arguments: tuple[tuple[Field, ...], ...]
    integrands: tuple[Integrand, ...]
    evaluation: bool = False
    target: Element | None = None

    @property
    def num_sides(self) -> int:
        """The number of cells that an entity touches."""
        return 2 if self.kind == "interior_facet" else 1

    @property
    def on_facets(self) -> bool:
        return self.kind.endswith("facet")

    @property
    def cell(self) -> Cell:
        return self.charts[0].cell

    @property
    def entity(self) -> Cell:
        """The reference cell of the entities."""
        return self.cell.facet if self.on_facets else self.cell

    @property
    def is_affine(self) -> bool:
        return all(chart.is_affine for chart in self.charts)

    def frames(self, side: int) -> list[Frame]:
        """The ways in which an entity can lie in the cell on one side."""
        cell = self.charts[side].cell
        if self.kind == "interior_facet":
            return cell.facet_frames
        return cell.facets if self.on_facets else [cell.interior]

    @cached_property
    def is_oriented(self) -> bool:
        """Whether the kernel must know which way a curve or a surface faces."""
        mappings = {element.mapping for element in self.elements}
        names = {f.data.name for f in self.nodes if f.op == "geometry"}
        needs = (mappings | names) & {"contravariant", "hermite", "cell_normal"}
        return self.charts[0].is_embedded and bool(needs)

    @cached_property
    def elements(self) -> set[Element]:
        found = {f.data.element for f in self.nodes if f.op == "jet"}
        return found | {self.target} if self.target else found

    @cached_property
    def nodes(self) -> list[Scalar]:
        return list(postorder(integrand.root for integrand in self.integrands))

    @cached_property
    def coefficients(self) -> list[tuple[Placeholder, int]]:
        """Each coefficient that is read, and the side from which it is read."""
        jets = [f.data for f in self.nodes if f.op == "jet" and not f.data.source.is_argument]
        return sorted({(j.source, j.side) for j in jets}, key=lambda c: (c[0].number, c[1]))

    @cached_property
    def num_constants(self) -> int:
        return max((f.data[1] + 1 for f in self.nodes if f.op == "constant"), default=0)

    @cached_property
    def signature(self) -> str:
        """Text that is the same for equal tasks in every process."""
        place = {f: i for i, f in enumerate(self.nodes)}
        structure = [(f.op, f.data, *(place[a] for a in f.operands)) for f in self.nodes]
        roots = [(place[root], *options) for root, *options in self.integrands]
        return repr(
            (self.kind, self.charts, self.arguments, self.evaluation, self.target, roots, structure)
        )


def fitted(fields: Sequence[Field], chart: Chart) -> tuple[Field, ...]:
    return tuple(field._replace(element=chart.fit(field.element)) for field in fields)


class Misplaced(Exception):
    """Something in an integrand has no meaning in its kind of integral. The text says what."""


class Anonymiser:
    """Turns the scalars of one kernel into those of a Task, and remembers what it took out.

    Coefficients and constants are numbered in order of appearance. Every jet and geometric
    quantity gets a side, and the element of that side's cell. Derivatives that vanish there become
    zero.
    """

    def __init__(
        self, kind: Kind, charts: tuple[Chart, ...], arguments: Sequence[Argument] = ()
    ) -> None:
        self.kind, self.charts = kind, charts
        self.coefficients: dict[tuple[Coefficient, int], int] = {}
        self.constants: dict[tuple[Parameter, int], int] = {}
        self._arguments = {
            a: [Placeholder(k, fitted(a.fields, chart), True) for chart in charts]
            for k, a in enumerate(arguments)
        }
        self._fold = Fold(self._rule)

    def __call__(self, scalar: Scalar) -> Scalar:
        return self._fold(scalar)

    def _rule(self, f: Scalar, *operands: Scalar) -> Scalar:
        if len(self._fold.results) > MAX_EXPRESSION_NODES:
            raise FormError(
                f"The expression has more than {MAX_EXPRESSION_NODES:,} distinct operations. Put "
                "tabulated data in a Function, or assemble the form in parts."
            )
        match f.op:
            case "jet":
                return self._jet(f.data)
            case "geometry":
                check_coordinate(f, self.charts[0].geometric_dimension)
                return self._geometry(f.data)
            case "constant":
                return node(
                    "constant", data=(None, self.constants.setdefault(f.data, len(self.constants)))
                )
            case "variable":
                return operands[0]
            case "cell_avg" | "facet_avg":
                return self._mean(f, operands[0])
            case "dt":
                raise Misplaced(
                    "has a time derivative, which only a TimeStepper understands. Give it the "
                    "form, or write a difference quotient in place of Dt."
                )
        try:
            return rebuild(f, *operands)
        except FormError:  # singular where a derivative vanishes, which matters only if it is used
            return node(f.op, *operands)

    def _mean(self, f: Scalar, operand: Scalar) -> Scalar:
        if f.op == "facet_avg":
            if not self.kind.endswith("facet"):
                raise Misplaced("uses facet_avg, which exists only on facets. Use ds or dS.")
            return mean(operand, self.charts, 0, on_facet=True)
        leaves = [g for g in postorder([f]) if g.op in ("jet", "geometry")]
        if any(
            g.data.element.on_facets if g.op == "jet" else g.data.name in _FACET_ONLY
            for g in leaves
        ):
            raise Misplaced("takes cell_avg of what exists only on facets. Use facet_avg.")
        sides = {g.data.side for g in leaves} or {0}
        if self.kind == "interior_facet" and sides not in ({0}, {1}):
            raise Misplaced(
                "uses cell_avg, which has two values on an interior facet. Choose one, as in "
                "cell_avg(f)('+'), or apply jump or avg to the mean."
            )
        return mean(operand, self.charts, sides.pop() or 0, on_facet=False)

    def _jet(self, jet: Jet) -> Scalar:
        field = jet.source.fields[jet.field]
        what = f"a {'derivative of a ' * bool(jet.derivative)}{field} function"
        self._check_values(jet, what)
        if not (field.element.on_facets and jet.derivative):
            return self._placed(jet, self._side(jet.side, jet.is_single_valued, what))
        # A field on facets has only a tangential gradient: ∇u - n (n·∇u), of any extension.
        side, (axis,) = self._side(jet.side, True, what), jet.derivative
        axes = range(self.charts[0].geometric_dimension)
        n = [
            self._geometry(Geometric("normal", i, side if self.charts[1:] else None)) for i in axes
        ]
        gradient = [self._placed(jet._replace(derivative=(i,)), side) for i in axes]
        return gradient[axis] - n[axis] * sum((a * b for a, b in zip(n, gradient)), ZERO)

    def _check_values(self, jet: Jet, what: str) -> None:
        element = jet.element
        if element.is_sampled and (jet.derivative or self.kind != "cell"):
            raise Misplaced(
                f"uses {what}, which has only values, at the points of a rule in each cell. Use "
                'those with dx, or project them into a space such as "DG".'
            )
        at_node = self.kind == "point" and not (element.is_trace or jet.derivative)
        if element.on_facets and not (self.kind.endswith("facet") or at_node):
            raise Misplaced(f"uses {what}, which lives on facets only. Use it with ds or dS.")
        if element.on_facets and len(jet.derivative) > 1:
            raise Misplaced("has a second derivative of a function on facets. Integrate by parts.")

    def _placed(self, jet: Jet, side: int) -> Scalar:
        field, chart = jet.source.fields[jet.field], self.charts[side]
        (field,) = fitted([field], chart)
        # The Jacobian of a curved cell adds to the degree of all but constants.
        is_polynomial = chart.is_affine or not field.element.polynomial_degree
        if is_polynomial and field.element.degree_of(len(jet.derivative)) < 0:
            return ZERO
        if field.symmetric:  # From here on, components count the copies that are stored.
            entry, own = divmod(jet.component, size := field.element.value_size)
            jet = jet._replace(component=field.copies[entry] * size + own)
        if jet.source.is_argument:
            if jet.source not in self._arguments:
                raise Misplaced(f"has a {jet.source.role}, which has no values. Use a Function.")
            placeholder = self._arguments[jet.source][side]
            return node("jet", data=jet._replace(source=placeholder, side=side))
        number = self.coefficients.setdefault(jet[:2], len(self.coefficients))
        source = Placeholder(number, (field,), False)
        return node("jet", data=jet._replace(source=source, field=0, side=side))

    def _geometry(self, quantity: Geometric) -> Scalar:
        name = quantity.name
        if name in _FACET_ONLY and not self.kind.endswith("facet"):
            raise Misplaced(
                f"uses {_FACET_ONLY[name]}, which exists only on facets. Use it with ds or dS."
            )
        side = self._side(quantity.side, quantity.is_single_valued, f"the cell's {name}")
        if name == "circumradius" and not self.charts[side].cell.is_simplex:
            raise Misplaced("uses Circumradius, which only simplices have. Use CellDiameter.")
        if quantity.derivative and self.charts[side].is_affine:
            return ZERO
        return node("geometry", data=quantity._replace(side=side))

    def _side(self, side: int | None, single_valued: bool, what: str) -> int:
        if self.kind != "interior_facet" and side is not None:
            raise Misplaced(
                "has a restriction, jump or avg, which exist only on interior facets. Use dS."
            )
        if self.kind == "interior_facet" and side is None and not single_valued:
            raise Misplaced(
                f"uses {what}, which has two values on an interior facet. Choose one with ('+') "
                "or ('-'), or use jump or avg."
            )
        return side or 0
