"""Check that integrals are linear in their arguments, and name the term that is not."""

from collections.abc import Callable

from formc.errors import FormError
from formc.language.dag import postorder
from formc.language.factorise import NotLinear, Terms, factorisation
from formc.language.forms import Form, Integral
from formc.language.scalars import Scalar


def check_no_time_derivative(integral: Integral) -> None:
    if any(f.op == "dt" for f in postorder([integral.integrand.scalar])):
        raise FormError(
            f"{integral} has a time derivative, which only a TimeStepper understands. Give it the "
            "form, or write a difference quotient in place of Dt."
        )


def linear_terms(integral: Integral, factorise: Callable[[Scalar], Terms]) -> Terms:
    """The terms of an integral, which must be affine in each argument."""
    try:
        return factorise(integral.integrand.scalar)
    except NotLinear as error:
        check_no_time_derivative(integral)
        role = error.source.role
        culprit = next((s for s in integral.summands() if not is_linear(s, factorise)), integral)
        remedy = (
            "For a nonlinear problem write it with a Function in place of the TrialFunction, and "
            "call solve(F == 0, u)."
            if error.source.number
            else "Every term must have the test function as a factor exactly once."
        )
        raise FormError(f"The term {culprit} is not linear in the {role}. {remedy}") from None


def check_arity(form: Form) -> None:
    """Raise unless every term of the form is linear in every one of its arguments."""
    factorise = factorisation()
    for integral in form.integrals:
        if all(len(jets) == form.rank for jets in linear_terms(integral, factorise)):
            continue
        for term in (*integral.summands(), integral):
            for jets in linear_terms(term, factorise):
                for missing in [a for a in form.arguments if a not in [j.source for j in jets]]:
                    remedy = (
                        "Move it to the right-hand side, or split the form with lhs and rhs."
                        if missing.number
                        else "Multiply it by the test function."
                    )
                    raise FormError(
                        f"The form mixes terms of different arity: some of {term} lacks the "
                        f"{missing.role} that other terms have. {remedy}"
                    )


def is_linear(integral: Integral, factorise: Callable[[Scalar], Terms]) -> bool:
    try:
        factorise(integral.integrand.scalar)
    except NotLinear:
        return False
    return True
