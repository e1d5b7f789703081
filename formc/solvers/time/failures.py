"""Say why a step failed, in terms of the user's form."""

from formc.assembly.assembler import NotFinite, assemble_tensor
from formc.errors import NotFiniteError, SingularError, SolverError
from formc.solvers.time.evolution import Evolution
from formc.solvers.time.schemes import SchemeLike, as_scheme
from formc.solvers.time.step import STIFFLY_ACCURATE, Step


def failure(
    error: SolverError | NotFinite, step: Step, evolution: Evolution, scheme: SchemeLike
) -> SolverError:
    """The error for a failed step, with its cause and remedy. This changes the Constant t."""
    kind = NotFiniteError if isinstance(error, NotFinite) else type(error)
    history = error.history if isinstance(error, SolverError) else []
    cause = f"{error} A smaller dt may help."
    if kind is NotFiniteError:
        if isinstance(error, NotFinite):
            cause = (
                "The form or a Dirichlet value became NaN or infinite within the step. Check "
                "that they are defined there; if the solution has blown up, use a smaller dt."
            )
        try:  # A stage's form would mean nothing to the user, so try theirs.
            evolution.t.assign(step.end)
            assemble_tensor(evolution.form)
        except NotFinite as own:
            cause = str(own)
    elif kind is SingularError and len(history) <= 1:
        cause = str(error)
        if not as_scheme(scheme, evolution.order).is_stiffly_accurate:
            cause += (
                f" If the terms with Dt do not determine the rates, use {STIFFLY_ACCURATE}, "
                "which need no regular mass matrix."
            )
    return kind(
        f"The step from t = {step.start:g} with dt = {step.h:g} failed, and u and t are as "
        f"they were before it. {cause}",
        history,
    )
