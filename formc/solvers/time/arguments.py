"""Check what a `TimeStepper` is given."""

import math
from numbers import Real

from formc.assembly.function import Function, have_same_cells, have_same_nodes
from formc.errors import FormError, SolverError
from formc.language.terminals import Constant
from formc.mesh import Mesh
from formc.solvers.time.evolution import Evolution


def check_unmoved(own: Mesh, saved: Mesh) -> None:
    """Interpolating from where the same cells once were would give another state."""
    if own is saved or own.geometry.degree != saved.geometry.degree:
        return
    if have_same_cells(own, saved) and not have_same_nodes(own, saved):
        raise FormError(
            "The state was saved with the mesh in another position. Move it there first, by "
            'mesh.coordinates.assign(state["u"].space.mesh().coordinates).'
        )


def as_number(value: float | Constant, name: str) -> float:
    if isinstance(value, Constant):
        is_number = not value.shape
    else:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(number := float(value)):
        raise SolverError(f"{name} must be a finite number or a scalar Constant, not {value!r}.")
    return number


def as_length(dt: float | Constant) -> float:
    length = as_number(dt, "dt")
    if length <= 0:
        raise SolverError(f"dt is {length:g}, but time runs forwards; use a positive step.")
    return length


def velocities(evolution: Evolution, velocity: Function | None) -> list[Function]:
    u = evolution.rates[0]
    if velocity is None:
        return [Function(u.space, "velocity") for _ in range(1, evolution.order)]
    if evolution.order == 1:
        raise FormError("velocity= is for a form with Dt(u, 2); leave it out.")
    if (
        not isinstance(velocity, Function)
        or velocity.space != u.space
        or velocity.is_complex
        or velocity.source is u.source
    ):
        raise FormError(
            f"velocity= takes a second Function in the space of u and of its dtype, not "
            f"{velocity!r}. Make one with Function(V).interpolate(...)."
        )
    return [velocity]
