"""`replace` gives what writing the form afresh would, or refuses."""

import numpy as np
import pytest
from random_forms import assert_close

from formc import *

mesh = UnitSquareMesh(2, 2)
(x, y), V = SpatialCoordinate(mesh), FunctionSpace(mesh, "P", 1)
u, v, w = TrialFunction(V), TestFunction(V), Function(V)
c, d, wind = Constant(2.0), Constant(3.0), as_vector([1, 0])
ramp, steps = Function(V), Function(FunctionSpace(mesh, "DG", 0))
ramp.values, steps.values = 1 + np.arange(9), 1 + np.arange(8)


def stabilised(k, source=1):
    F = (k * dot(grad(u), grad(v)) + u.dx(0) * v - source * v) * dx
    return lhs(F + supg(F, wind, tau=0.1)), rhs(F + supg(F, wind, tau=0.1))


DIFFERENTIATED = {
    "by supg": lambda k: stabilised(k)[0],
    "in a vanishing term of lhs": lambda k: lhs((u + k.dx(0) * u) * v * dx - v * dx),
    "in a vanishing term of a sum": lambda k: -2 * derivative(k.dx(0) * w * dx, w) + v * dx,
    "before an earlier replace": lambda k: replace(div(d * grad(x * x)) * dx, {d: 2 * k}),
    "by an earlier replace": lambda k: replace(w.dx(0) * dx, {w: k}),
    "by an action": lambda k: action(dot(grad(u), grad(v)) * dx, k),
    "in a direction": lambda k: derivative(w.dx(0) * dx, w, k),
    "in an image": lambda k: replace(w * dx, {w: (k * x).dx(0)}),
    "in an expression": lambda k: replace(w.dx(0), {w: k}) * dx(mesh),
}
RESTRICTED = {
    "by hand": lambda k: (k("+") - k("-")) ** 2 * dS(mesh),
    "by jump": lambda k: jump(k) ** 2 * dS(mesh),
    "by an earlier replace": lambda k: replace(jump(w) ** 2 * dS, {w: k}),
    "by way of a continuous field": lambda k: replace(jump(d) ** 2 * dS(mesh), {d: k + w}),
}


@pytest.fixture(autouse=True)
def numpy_kernels():
    settings.backend = "numpy"


@pytest.mark.parametrize("how", DIFFERENTIATED)
def test_a_constant_whose_derivative_was_dropped(how):
    form, other = DIFFERENTIATED[how], Constant(5.0)
    with pytest.raises(FormError, match="varies in space"):
        replace(form(c), {c: ramp})
    assert_close(assemble(replace(form(c), {c: other})), assemble(form(other)))


@pytest.mark.parametrize("how", RESTRICTED)
def test_a_constant_whose_sides_were_dropped(how):
    form = RESTRICTED[how]
    with pytest.raises(FormError, match="two values"):
        replace(form(c), {c: steps})
    assert_close(assemble(replace(form(c), {c: ramp})), assemble(form(ramp)))


def test_other_constants_of_a_stabilised_form_may_vary():
    assert_close(
        assemble(replace(stabilised(c, d)[1], {d: ramp})), assemble(stabilised(c, ramp)[1])
    )
