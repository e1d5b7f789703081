"""New forms from old: lhs, rhs, derivative, action, adjoint, replace."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from formc.errors import FormError
from formc.language.arity import linear_terms
from formc.language.calculus import grad
from formc.language.dag import postorder
from formc.language.degree import degrees
from formc.language.differentiate import Derivation, derivation
from formc.language.dropped import Dropped, after_replacing
from formc.language.estimates import with_shared_rules
from formc.language.expression import (
    Expr,
    Operand,
    as_expr,
    describe,
    each,
    joint_sense,
    same_shape,
)
from formc.language.factorise import factorisation, product_of
from formc.language.forms import Form, Integral, check_complex_linear, check_form, per_form
from formc.language.holomorphy import check_cauchy_riemann
from formc.language.scalars import ONE, ZERO, Scalar, conjugate, node, pair, parts
from formc.language.spaces import Argument, Domain, common_arguments, common_domain
from formc.language.substitute import prolong, substitution
from formc.language.terminals import FieldExpr, argument

T = TypeVar("T", Form, Expr)


def system(form: Form) -> tuple[Form, Form]:
    """`lhs(form), rhs(form)`."""
    return _sides(check_form(form, "lhs, rhs or system"))


@per_form
def _sides(form: Form) -> tuple[Form, Form]:
    if not form.arguments or form.arguments[0].number != 0:
        raise FormError(f"lhs and rhs need a form with a test function, unlike {form}.")
    factorise = factorisation()
    sides: dict[int, list[Integral]] = {1: [], 2: []}
    for term in (s for integral in _with_estimates(form) for s in integral.summands()):
        terms = linear_terms(term, factorise)
        if not all(jets and jets[0].source.number == 0 for jets in terms):
            raise FormError(f"Some of {term} lacks the test function; multiply it by that.")
        for rank, integrals in sides.items():
            part = [product_of(jets, factor) for jets, factor in terms.items() if len(jets) == rank]
            if part:
                op = "same" if len(part) == len(terms) else ("linear", "bilinear")[rank - 1]
                integrand = Expr(sum(part, ZERO), op, [term.integrand])
                integrand.arguments = form.arguments[:rank]
                intact = op == "same" and len(term.integrand.arguments) == rank
                whole = term.integrand if intact else integrand
                integrals.append(dataclasses.replace(term, integrand=whole))
    a, L = (Form(tuple(sides[n]), form.arguments[:n], form.domain, form._dropped) for n in (2, 1))
    return a, -L


def lhs(form: Form) -> Form:
    """The bilinear part a of a form F = a - L."""
    a = system(form)[0]
    if a.rank != 2:
        raise FormError(
            f"{form} has no trial function, so it has no lhs. Write it with a TrialFunction, or "
            "solve it as it is with solve(F == 0, u)."
        )
    return a


def rhs(form: Form) -> Form:
    """The linear part L of a form F = a - L: the terms without the trial function, negated."""
    return system(form)[1]


def derivative(form: Form, u: Expr | Sequence[Expr], du: Operand | None = None) -> Form:
    """The Gateaux derivative of a form by the Function `u`, in the direction `du`.

    Without `du`, the direction is the test function of u's space for a functional, and its
    trial function for a linear form. `u` may be a field of a mixed Function, or, with `du`
    given, also a Constant or a tuple of Functions.

    By a complex `u`, a real functional has its gradient ∂/∂(Re u) + i ∂/∂(Im u). Any other form
    must be holomorphic, unless `du` has values.
    """
    check_form(form, "derivative")
    if du is None:
        if not isinstance(u, FieldExpr) or u.arguments:
            raise FormError(
                f"derivative needs a Function to differentiate by, not {u!r}. For a Constant or a "
                "variable use diff."
            )
        number = form.arguments[-1].number + 1 if form.arguments else 0
        if number > 1:
            raise FormError(
                "The derivative of a form with a trial function would have three arguments. "
                "Give a Function as the direction du, or take action(form, w) first."
            )
        du = argument(u.space, number)
    if isinstance(u, tuple | list) and isinstance(du, tuple | list) and len(u) == len(du):
        images, pairs = _images(zip(u, du), "derivative")
    else:
        images, pairs = _images([(u, du)], "derivative")
    if any(leaf.op == "jet" and getattr(leaf.data.source, "is_position", False) for leaf in images):
        raise FormError(
            "formc has no shape derivatives, so it cannot differentiate by mesh.coordinates. Write "
            "the form on a fixed mesh, with a displacement as the unknown."
        )
    arguments, domain = form.arguments, form.domain
    for by, direction in pairs:
        taken = {a.number for a in form.arguments} & {a.number for a in direction.arguments}
        if taken:
            raise FormError(
                f"The direction {direction} is an argument that the form has already. Use a "
                "TestFunction for a functional and a TrialFunction for a linear form."
            )
        arguments = common_arguments(arguments, direction.arguments)
        domain = common_domain(common_domain(domain, by.domain), direction.domain)
    operands = [expr for pair in pairs for expr in pair]
    dropped = _dropped_after(form, pairs, images, "derivative")
    # A rule that suits u is too coarse for a direction of higher degree.
    degree = degrees()
    inherit = all(degree(new).value <= degree(old).value for old, new in images.items())
    integrals = _with_estimates(form) if inherit else _without_estimates(form)
    differentiate = derivation(prolong(images))
    if directions := _complex_directions(pairs):
        by_real, by_imag = _by_parts(directions)
        if form.is_complex or form.arguments:
            check_cauchy_riemann(_roots(form), by_real, by_imag)
        else:

            def differentiate(f: Scalar) -> Scalar:
                return pair(by_real(f), by_imag(f))

    return _map(integrals, differentiate, "derivative", operands, arguments, domain, dropped)


def diff(f: Operand | Form, by: Expr) -> Any:
    """The derivative of an expression or form by a `variable`, a Constant or a Function's value.

    The result has the shape of `f` followed by the shape of `by`. A form needs a scalar `by`.
    """
    v = as_expr(by)
    if v.op == "geometry" and v.data == "x":
        return grad(Expr(as_expr(f).components, "same", [as_expr(f), v]))
    leaves = [parts(leaf)[0] for leaf in v.components.flat]
    if not all(leaf.op in ("variable", "constant", "jet") for leaf in leaves):
        raise FormError(
            f"diff needs a variable, a Constant or a Function to differentiate by, not {v}. "
            "Wrap it in variable() before building the expression from it."
        )
    partials = [derivation(_indicator(leaf)) for leaf in leaves]
    for leaf, by_real in zip(v.components.flat, partials):
        if leaf.op == "complex":
            roots = _roots(f if isinstance(f, Form) else as_expr(f))
            check_cauchy_riemann(roots, by_real, derivation(_indicator(leaf.operands[1])))
    if isinstance(f, Form):
        if v.shape:
            raise FormError(f"diff of a form needs a scalar, not {describe(v)}; pick a component.")
        return _map(_with_estimates(f), partials[0], "diff", [v], f.arguments, f.domain, f._dropped)
    a = as_expr(f)
    components = np.stack([each(partial, a) for partial in partials], -1)
    return Expr(components.reshape(a.shape + v.shape), "diff", [a, v])


def _indicator(leaf: Scalar) -> Callable[[Scalar], Scalar | None]:
    """Match by label, which survives restriction and replacement inside a variable."""
    if leaf.op == "jet":
        n = 4 if leaf.data.side is None else 5  # without a side it stands for both
        return lambda f: ONE if f.op == "jet" and f.data[:n] == leaf.data[:n] else None
    return lambda f: ONE if f.op == leaf.op and f.data == leaf.data else None


def action(form: Form, w: Operand) -> Form:
    """The form with `w` in place of its last argument. It assembles to A @ w, with no matrix.

    A complex `w` is conjugated in the place of a test function, so `action(L, w)` is wᴴ b.
    """
    if not check_form(form, "action").arguments:
        raise FormError(f"action needs a form with a test or trial function, unlike {form}.")
    last = FieldExpr(form.arguments[-1])
    same_space = isinstance(w, FieldExpr) and w.space == last.space
    return _replace(form, [(last, w)], "action", inherit=same_space)


def adjoint(form: Form) -> Form:
    """The bilinear form with test and trial function exchanged. It assembles to Aᴴ."""
    if check_form(form, "adjoint").rank != 2:
        raise FormError(f"adjoint needs a bilinear form, unlike {form}.")
    swap = [(FieldExpr(a), argument(a.space, 1 - a.number)) for a in form.arguments]
    swapped = _replace(form, swap, "adjoint", inherit=True)

    def conjugate_factors(f: Expr) -> Expr:
        return Expr(each(conjugate, f), "conj", [f]) if f.is_complex else f

    return swapped._map(conjugate_factors, swapped.domain) if swapped.is_complex else swapped


def replace(f: T, mapping: Mapping[Expr, Operand]) -> T:
    """The expression or form with Functions, Constants or arguments replaced, all at once.

    Derivatives and restrictions of a replaced function become those of its replacement.
    """
    if not isinstance(mapping, Mapping):
        raise FormError(f"replace needs a dict such as {{u: w}}, not {mapping!r}.")
    return _replace(f if isinstance(f, Form) else as_expr(f), mapping.items(), "replace", False)


def _replace(f: T, items: Iterable[tuple[Operand, Operand]], op: str, inherit: bool) -> T:
    images, pairs = _images(items, op)
    if directions := _complex_directions([p for p in pairs if _has(p[1], number=1)]):
        check_cauchy_riemann(_roots(f), *_by_parts(directions))
    for old, new in pairs:
        if new.is_complex and _has(old, number=1):
            check_complex_linear(f)
        if new.is_complex and _has(old, number=0):
            if not isinstance(f, Form):
                raise FormError(
                    "A test function is real, so an expression does not keep track of where it was "
                    f"conjugated. Write the expression with {new} itself, or replace in a form."
                )
            images |= {leaf: conjugate(images[leaf]) for leaf in old.components.flat}
    dropped = _dropped_after(f, pairs, images, op)
    substitute = substitution(prolong(images))
    # An argument goes away if all of it is replaced, or all of it that the form uses.
    used = {
        node("jet", data=g.data._replace(derivative=(), side=None))
        for g in postorder(_roots(f))
        if g.op == "jet"
    }
    kept = {leaf.data.source for leaf in used - images.keys()}
    gone = {a for old, _ in pairs for a in old.arguments} - kept
    arguments: tuple[Argument, ...] = tuple(a for a in f.arguments if a not in gone)
    domain = f.domain
    for old, new in pairs:
        if (
            set(old.arguments) & set(f.arguments)
            or not used.isdisjoint(postorder(old.components.flat))
            or old.op == "constant"
        ):
            arguments = common_arguments(arguments, new.arguments)
            domain = common_domain(domain, new.domain)
    shown: list[Expr] = (
        [new for _, new in pairs] if op == "action" else [e for p in pairs for e in p]
    )
    shown = [] if op == "adjoint" else shown
    if isinstance(f, Form):
        integrals = _with_estimates(f) if inherit else _without_estimates(f)
        return _map(integrals, substitute, op, shown, arguments, domain, dropped)
    result = _labelled(each(substitute, f), op, [f, *shown], arguments, domain)
    result._dropped = dropped
    return result


def _images(
    items: Iterable[tuple[Operand, Operand]], user: str
) -> tuple[dict[Scalar, Scalar], list[tuple[Expr, Expr]]]:
    pairs = [(as_expr(old), as_expr(new)) for old, new in items]
    images: dict[Scalar, Scalar] = {}
    for old, new in pairs:
        same_shape(f"pair, in {user},", old, new)
        if new.is_complex and not (old.is_complex or old.arguments):
            raise FormError(
                f"{user} cannot pair the real {old} with the complex {new}. Write the form with a "
                "complex one from the start: Function(V, dtype=complex) or Constant(0j)."
            )
        for leaf, image in _leaf_pairs(old, new):
            if leaf.op != "constant" and not (leaf.op == "jet" and leaf.data[3:5] == ((), None)):
                raise FormError(
                    f"{user} works on Functions, Constants, test and trial functions and their "
                    f"components, not on {old}."
                )
            if leaf in images and (images[leaf] is not image or user == "derivative"):
                raise FormError(f"{user} got a component of {old} twice; name each only once.")
            images[leaf] = image
    for leaf, image in list(images.items()):
        if leaf.op == "jet":  # An entry of a symmetric tensor changes along with its mirror image.
            images.setdefault(node("jet", data=leaf.data.mirrored), image)
    return images, pairs


def _leaf_pairs(old: Expr, new: Expr) -> Iterator[tuple[Scalar, Scalar]]:
    for leaf, image in zip(old.components.flat, new.components.flat):
        yield from zip(leaf.operands, parts(image)) if leaf.op == "complex" else [(leaf, image)]


def _has(expr: Expr, number: int) -> bool:
    return any(argument.number == number for argument in expr.arguments)


def _complex_directions(pairs: list[tuple[Expr, Expr]]) -> dict[Scalar, Scalar]:
    """The complex terminals that are paired with a test or trial function, which is real."""
    return {
        leaf: image
        for old, new in pairs
        if new.arguments
        for leaf, image in zip(old.components.flat, new.components.flat)
        if leaf.op == "complex"
    }


def _by_parts(directions: dict[Scalar, Scalar]) -> tuple[Derivation, Derivation]:
    """The derivatives along some directions, and along i times them."""

    def along(unit: Scalar) -> Derivation:
        steps = (zip(z.operands, parts(unit * d)) for z, d in directions.items())
        return derivation(prolong({leaf: step for both in steps for leaf, step in both}))

    return along(ONE), along(pair(ZERO, ONE))


def _dropped_after(
    f: Form | Expr, pairs: list[tuple[Expr, Expr]], images: dict[Scalar, Scalar], user: str
) -> frozenset[Dropped]:
    dropped = after_replacing(f._dropped, _roots(f), images, user)
    return dropped.union(*(new._dropped for _, new in pairs))


def _roots(f: Form | Expr) -> list[Scalar]:
    return (
        [i.integrand.scalar for i in f.integrals] if isinstance(f, Form) else [*f.components.flat]
    )


def _without_estimates(form: Form) -> list[Integral]:
    return [
        dataclasses.replace(integral, estimate=None, curved=None) for integral in form.integrals
    ]


def _with_estimates(form: Form) -> list[Integral]:
    degree, integrals = degrees(), []
    for integral in with_shared_rules(form.integrals, form.domain):
        found = degree(integral.integrand.scalar)
        if integral.estimate is None and not found.polynomial:
            integral = dataclasses.replace(integral, estimate=found.estimate)
        integrals.append(integral)
    return integrals


def _map(
    integrals: Sequence[Integral],
    function: Callable[[Scalar], Scalar],
    op: str,
    operands: Sequence[Expr],
    arguments: tuple[Argument, ...],
    domain: Domain | None,
    dropped: frozenset[Dropped],
) -> Form:
    mapped = []
    for integral in integrals:
        old = integral.integrand
        scalar = function(old.scalar)
        if scalar is old.scalar:
            mapped.append(integral)
        elif scalar is not ZERO:
            new = _labelled(scalar, op, [old, *operands], arguments, domain)
            mapped.append(dataclasses.replace(integral, integrand=new))
    return Form(tuple(mapped), arguments, domain, dropped)


def _labelled(
    components: Scalar | np.ndarray,
    op: str,
    operands: Sequence[Expr],
    arguments: tuple[Argument, ...],
    domain: Domain | None,
) -> Expr:
    """An expression whose operands are shown, but do not pass on their arguments."""
    expr = Expr(components, op)
    expr.operands, expr.arguments, expr.domain = tuple(operands), arguments, domain
    expr._sense = 1 if op == "adjoint" else joint_sense(operands)
    return expr
