"""What a form's terms on interior facets, and its stabilisation, leave of a smooth solution."""

from collections.abc import Iterable

from formc.language.by_parts import Trace
from formc.language.dag import Fold, postorder
from formc.language.degree import jet_degree
from formc.language.scalars import (
    COMPARISONS,
    LIMIT,
    ONE,
    ZERO,
    Geometric,
    Scalar,
    apply,
    conditional,
    node,
    rebuild,
)
from formc.language.substitute import substitution
from formc.verification.equations import Traces, total
from formc.verification.residual import Residual, Rows, slope
from formc.verification.sampling import Samples
from formc.verification.statement import highest_on_facets


def means(traces: Traces) -> Traces:
    """What multiplies the mean of the test function over the two sides of a facet."""
    return total({trace._replace(side=None): rows} for trace, rows in traces.items())


def jumps(residual: Residual, traces: Traces) -> Traces:
    """What multiplies the jump of the test function, as far as its elements let it jump."""
    halves = total(
        {trace._replace(side=None): [row * (-0.5 if trace.side else 0.5) for row in rows]}
        for trace, rows in traces.items()
    )
    dim, zeros = residual.mesh.geometric_dimension, [ZERO] * len(residual.tests)
    normal = [node("geometry", data=Geometric("normal", axis, 0)) for axis in range(dim)]
    slopes = [halves.get(Trace((axis,)), zeros) for axis in range(dim)]
    result: Traces = {}
    for trace, rows in halves.items():
        kept = result[trace] = list(rows)
        for i, test in enumerate(residual.tests):
            element, order = test.element, len(trace.derivative)
            if element.value_shape and not order:
                kept[i] = free_part(residual, rows, i, normal)
            elif order <= max(element.smoothness, highest_on_facets(element)):
                kept[i] = ZERO  # continuous, if only in the mean over the facet
            elif order == 1 and element.smoothness == 0:
                kept[i] = normal[trace.derivative[0]] * _dot([s[i] for s in slopes], normal)
    return result


def free_part(residual: Residual, rows: Rows, i: int, normal: Rows) -> Scalar:
    """Row i of the part of a vector that the facet dofs of RT, BDM or N1curl leave free."""
    test, dim = residual.tests[i], len(normal)
    axis = test.component % dim
    along = normal[axis] * _dot(rows[i - axis : i - axis + dim], normal)
    return along if test.element.mapping == "covariant" else rows[i] - along


def smooth(f: Scalar) -> Scalar:
    """A scalar in dS for functions that have one value on a facet."""

    def image(leaf: Scalar) -> Scalar | None:
        is_field = leaf.op == "jet" or leaf.op == "geometry" and leaf.data.name == "x"
        return node(leaf.op, data=leaf.data._replace(side=None)) if is_field else None

    return substitution(image)(f)


def from_inside(f: Scalar) -> Scalar:
    """A scalar on facets whose conditions are decided just inside the cell of their side."""

    def inside(g: Scalar) -> Scalar | None:
        if g.op != "geometry" or g.data.name != "x":
            return None
        normal = node("geometry", data=g.data._replace(name="normal"))
        return g - _step(g.data.side) * normal

    shift = substitution(inside)

    def rule(g: Scalar, *operands: Scalar) -> Scalar:
        if g.op == "atan2":  # on its branch cut, the branch of this side
            here = rebuild(g, *operands)
            return conditional(node("lt", apply("abs", shift(g) - here), ONE), here, shift(g))
        return shift(g) if g.op in COMPARISONS or g.op == "sign" else rebuild(g, *operands)

    return Fold(rule)(f)


def as_written(f: Scalar) -> Scalar:
    """Without the steps that `from_inside` takes, for printing."""
    steps = [_step(side) for side in (None, 0, 1)]
    return Fold(lambda g, *operands: ZERO if g in steps else rebuild(g, *operands))(f)


def _step(side: int | None) -> Scalar:
    return 1e-8 * node("geometry", data=Geometric("diameter", 0, side))


def remainder(term: Scalar, pde: Rows, samples: Samples, highest: bool = True) -> Scalar:
    """What is left of a stabilising term once multiples of the PDE are taken out of it.

    This is Gaussian elimination, with each equation's highest or lowest derivative as its pivot.
    """
    residual, rows = samples.residual, [discrete(f) for f in (*pde, term)]
    for i in range(len(pde)):
        for jet in sorted(residual.unknowns(rows[i : i + 1]), key=residual.height, reverse=highest):
            if samples.differ(pivot := slope(rows[i], jet), ZERO):
                rows[i + 1 :] = [row - slope(row, jet) / pivot * rows[i] for row in rows[i + 1 :]]
                break
    return rows[-1]


def discrete(f: Scalar) -> Scalar:
    """Without the derivatives that vanish in their element, and may be left out of a form."""
    return substitution(lambda g: ZERO if g.op == "jet" and jet_degree(g.data) < 0 else None)(f)


def can_jump(rows: Iterable[Scalar], residual: Residual) -> bool:
    """Whether some scalars may have two values on a facet, though the unknown is smooth."""
    return any(
        f.op in ("sign", "atan2")
        or f.op == "conditional"
        and f.operands[0].data != LIMIT
        or residual.is_coefficient(f)
        and len(f.data.derivative) > f.data.element.smoothness
        for f in postorder(rows)
    )


def _dot(a: Rows, b: Rows) -> Scalar:
    return sum((f * g for f, g in zip(a, b)), ZERO)
