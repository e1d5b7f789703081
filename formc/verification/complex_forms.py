"""A complex problem is verified as the real system of its two parts."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from formc.assembly.conditions import Conditions, DirichletBC, ZeroMean
from formc.assembly.evaluation import field_parts
from formc.assembly.function import Function, as_complex, as_pairs
from formc.assembly.pairs import paired, paired_parts, paired_space, real_equations
from formc.assembly.space import FunctionSpace, space_on_mesh
from formc.errors import FormError
from formc.language.expression import Expr, Operand, as_expr
from formc.language.forms import Form
from formc.language.spaces import Coefficient
from formc.solvers.real_problems import real_conditions
from formc.verification.statement import DirichletLike, LawLike


def is_complex(form: Form, exact: Operand) -> bool:
    parts = field_parts(exact, form.arguments[0].fields, "verify's exact solution")
    return form.is_complex or any(part.is_complex for part in parts)


def real_problem(
    form: Form,
    unknown: Function | None,
    exact: Operand,
    pde: LawLike,
    flux: LawLike,
    dirichlet: DirichletLike,
) -> tuple[Form, Function | None, Operand, LawLike, LawLike, DirichletLike]:
    """The same arguments of `verify`, for the real system."""
    space = space_on_mesh(form.arguments[0].space, "verify")
    functions = [s for s in form.inputs() if isinstance(s, Coefficient)]
    if form.rank == 1 and functions and all(s.space != paired_space(space) for s in functions):
        raise FormError(
            f"The form, exact=, pde= or flux= is complex, but {form} has no complex unknown. "
            "Make it with Function(V, dtype=complex)."
        )
    return (
        *real_system(form, unknown),
        real_value(exact, space, "verify"),
        real_law(pde, space),
        real_law(flux, space),
        real_dirichlet(dirichlet, space),
    )


def real_system(form: Form, unknown: Function | None) -> tuple[Form, Function | None]:
    """The form, term by term, and its unknown."""
    terms = tuple(term for integral in form.integrals for term in integral.summands())
    if isinstance(unknown, Function) and unknown.is_complex:
        unknown = as_pairs(unknown)
    real = real_equations(Form(terms, form.arguments, form.domain))
    return real, unknown


def real_value(value: Operand, space: FunctionSpace, user: str) -> Expr | list[Expr]:
    return paired_parts(field_parts(value, space.fields, user), space.fields)


def real_law(law: Any, space: FunctionSpace) -> Any:
    """A user's `pde` or `flux`, as a function of the pairs. What is none is left to be refused."""
    if isinstance(law, Mapping):
        return {tag: real_law(function, space) for tag, function in law.items()}
    return _of_pairs(law, space) if callable(law) and not hasattr(law, "components") else law


def _of_pairs(law: Callable, space: FunctionSpace) -> Callable[..., Operand]:
    @wraps(law)  # Its parameters name the fields.
    def real(*given: Expr) -> Expr | list[Expr]:
        value = law(*(as_complex(u) if isinstance(u, Function) else u for u in given))
        fields = space.fields
        if len(fields) > 1 and not (isinstance(value, tuple | list) and len(value) == len(fields)):
            return real_value(value, space, "verify")
        parts = map(as_expr, value if len(fields) > 1 else [value])
        # A flux may have one axis more than its field.
        found = [
            paired(part if part.shape else field_parts(part, (field,), "verify")[0], field)
            for part, field in zip(parts, fields)
        ]
        return found if len(found) > 1 else found[0]

    return real


def real_dirichlet(given: Any, space: FunctionSpace) -> Any:
    listed = given if isinstance(given, list | tuple) else [given]
    has_conditions = any(isinstance(item, DirichletBC | ZeroMean) for item in listed)
    return real_conditions(Conditions(listed, space)) if has_conditions else given
