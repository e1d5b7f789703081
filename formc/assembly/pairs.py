"""Complex fields and forms as real ones with twice the components.

The real and the imaginary part of each dof lie side by side, as in NumPy's complex arrays. So a
complex vector is a view of a real one in the `paired` space, and nothing is ever copied.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formc.assembly.space import FunctionSpace
from formc.compiler.program import Couplings
from formc.language.arity import check_arity
from formc.language.dag import Fold
from formc.language.expression import Expr, each
from formc.language.forms import Form, Integral, check_complex_linear, per_form
from formc.language.scalars import Jet, Scalar, node, pair, parts
from formc.language.spaces import Argument, Field, Space
from formc.language.substitute import substitution


class Interleaved(Form):
    """A real form whose last argument is paired, and which assembles to a complex one's numbers."""

    _attributes = Form._attributes | {"spaces"}
    #: Those of the complex form.
    spaces: list[Space]

    def couplings(self, own: Couplings) -> tuple[Couplings, Couplings]:
        """Those that the complex matrix stores, and the same with both parts of each column."""
        stored: Couplings = {
            fields: {(c, d // 2) for c, d in pairs} for fields, pairs in own.items()
        }
        for f, field in enumerate(
            self.spaces[0].fields if self.spaces[0] == self.spaces[1] else ()
        ):
            stored[f, f] = stored.get((f, f), set()) | {(c, c) for c in range(field.block_size)}
        both: Couplings = {
            key: {(c, 2 * d + k) for c, d in stored[key] for k in (0, 1)} for key in stored
        }
        return stored, both


def paired_field(field: Field) -> Field:
    return field._replace(block_shape=(*field.block_shape, 2))


def unpaired_space(space: Space) -> FunctionSpace:
    fields = [field._replace(block_shape=field.block_shape[:-1]) for field in space.fields]
    return FunctionSpace.of(space.domain, fields)


def paired_space(space: Space) -> FunctionSpace:
    return FunctionSpace.of(space.domain, list(map(paired_field, space.fields)))


def paired(expr: Expr, field: Field | None = None) -> Expr:
    """Both parts along one more axis: that of a paired `field`, or else the last."""
    both = [each(lambda f, k=k: parts(f)[k], expr) for k in (0, 1)]  # type: ignore[misc]
    return Expr(np.stack(both, -1 if field is None else len(field.block_shape)), "paired", [expr])


def paired_parts(values: Sequence[Expr], fields: Sequence[Field]) -> Expr | list[Expr]:
    """The value for a paired space, from an expression for each field."""
    found = list(map(paired, values, fields))
    return found if len(found) > 1 else found[0]


def unpaired(whole: Expr, fields: Sequence[Field]) -> np.ndarray:
    """The complex components, in a row, of an expression in the paired space of some fields."""
    ends = np.cumsum([2 * field.num_components for field in fields])
    pieces = zip(np.split(whole.components.ravel(), ends), fields)
    both = np.concatenate(
        [
            piece.reshape(-1, 2, f.element.value_size).swapaxes(1, 2).reshape(-1, 2)
            for piece, f in pieces
        ]
    )
    return np.array([pair(a, b) for a, b in both])


def part_of(jet: Jet, source: object, k: int) -> Scalar:
    """The same jet of the real (0) or imaginary (1) part of a source in the paired space."""
    size = jet.element.value_size
    copy, component = divmod(jet.component, size)
    return node(
        "jet", data=jet._replace(source=source, component=(2 * copy + k) * size + component)
    )


@per_form
def interleaved(form: Form) -> Interleaved:
    """The last argument becomes a pair, whose first takes the real part and second the other."""
    check_arity(form)
    *others, last = form.arguments
    real = _separated(form, last, (*others, _paired_argument(last)))
    result = Interleaved(real.integrals, real.arguments, real.domain)
    result.spaces = [argument.space for argument in form.arguments]
    return result


@per_form
def real_equations(form: Form) -> Form:
    """The real and the imaginary part of each equation, for a trial function that is complex.

    An entry a + ib of the matrix becomes the block [[a, -b], [b, a]].
    """
    check_complex_linear(form)
    arguments = tuple(map(_paired_argument, form.arguments))

    def complex_trial(f: Scalar) -> Scalar | None:
        if f.op != "jet" or f.data.source not in form.arguments[1:]:
            return None
        return pair(*(part_of(f.data, arguments[1], k) for k in (0, 1)))

    put = substitution(complex_trial)
    integrals = [_with(i, put(i.integrand.scalar), arguments) for i in form.integrals]
    whole = Form(tuple(integrals), arguments, form.domain, form._dropped)
    return _separated(whole, form.arguments[0], arguments)


@per_form
def form_parts(form: Form) -> list[Form]:
    """The forms that assemble to the real and to the imaginary part."""

    def part(integral: Integral, k: int) -> Integral:
        z = integral.integrand
        return replace(integral, integrand=Expr(parts(z.scalar)[k], ("real", "imag")[k], [z]))

    complex_ones = [i for i in form.integrals if i.integrand.is_complex]
    both = (
        [part(i, 0) if i.integrand.is_complex else i for i in form.integrals],
        [part(i, 1) for i in complex_ones],
    )
    return [Form(tuple(own), form.arguments, form.domain) for own in both]


def _separated(form: Form, old: Argument, arguments: tuple[Argument, ...]) -> Form:
    new = _paired_argument(old)

    def to_part(k: int) -> Fold:
        return substitution(
            lambda f: part_of(f.data, new, k) if f.op == "jet" and f.data.source == old else None
        )

    real, imag = to_part(0), to_part(1)
    integrals = []
    for integral in form.integrals:
        a, b = parts(integral.integrand.scalar)
        integrals.append(_with(integral, real(a) + imag(b), arguments))
    return Form(tuple(integrals), arguments, form.domain, form._dropped)


def _paired_argument(argument: Argument) -> Argument:
    return Argument(paired_space(argument.space), argument.number)


def _with(integral: Integral, scalar: Scalar, arguments: tuple[Argument, ...]) -> Integral:
    """An integral with another meaning, which prints as before."""
    new, old = Expr(scalar, "paired"), integral.integrand
    new.operands, new.arguments, new.domain = (old,), arguments, old.domain
    return replace(integral, integrand=new)
