"""An attribute that can be set takes effect; otherwise it is read-only."""

import copy
import pickle

import numpy as np
import pytest

from formc import *


def things():
    V = FunctionSpace(UnitIntervalMesh(2), "P", 1)
    u, v = Function(V), TestFunction(V)
    a = TrialFunction(V) * v * dx
    stepper = TimeStepper(Dt(u) * v * dx, u, Constant(0.0), 0.1)
    return [V, u, v, a, dx, a == 0, Constant(1), DirichletBC(V, 0, 1), ZeroMean(V), stepper]


def test_only_what_takes_effect_can_be_set():
    settable = set()
    for thing in things():
        for name in (name for name in dir(thing) if name[0] != "_"):
            try:
                setattr(thing, name, 0.5)
            except AttributeError:
                continue
            except FormError:
                pass  # It takes other values.
            settable.add(f"{type(thing).__name__}.{name}")
    assert settable == {
        *("Function.name", "Function.values", "Constant.values"),
        *("TimeStepper.dt", "TimeStepper.state"),
    }


def test_a_guess_at_a_name_is_refused_with_a_remedy():
    V, *_, bc, mean, stepper = things()
    for thing, name in (bc, "value"), (bc, "tag"), (mean, "value"), (stepper, "scheme"):
        with pytest.raises(FormError, match="ake a new one"):
            setattr(thing, name, 2)
    V.label = "mine"
    assert copy.copy(bc).tag == 1 and pickle.loads(pickle.dumps(V)).dim() == 3


def test_a_changed_tableau_is_checked_and_used():
    _, u, v, *_ = things()
    tableau = ButcherTableau([[0]], [1])
    tableau.A, tableau.c = np.array([[1.0]]), [1]
    TimeStepper((Dt(u) + u - 1) * v * dx, u, Constant(0.0), 1, tableau).advance()
    assert u.values == pytest.approx(0.5)
    tableau.b[0] = 2
    with pytest.raises(SolverError, match="add up"):
        TimeStepper(Dt(u) * v * dx, u, Constant(0.0), 1, tableau)
    with pytest.raises(SolverError, match="row sums"):
        tableau.c = [0.5]
