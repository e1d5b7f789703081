"""Time stepping for forms with `Dt`.

Reading the form: `rates` says what each `Dt` means, `evolution` finds the order of each part of the
space, and `constraints` the equations that hold no rate.

One step: `schemes` holds the coefficients, `stages` turns them and the form into variational
problems, `boundary` gives those their Dirichlet data, and `system` solves them, with the help of
`switches` and `continuation` at kinks and jumps. `step` takes the stages in order, and
`consistency` completes the state.

Many steps: `stepper` keeps the clock, and `memory` what it needs of earlier steps. `control`
chooses steps by their error, `limit` watches those of an explicit scheme, and `failures` says why
one went wrong.
"""

from formc.solvers.time.schemes import ButcherTableau
from formc.solvers.time.stepper import TimeStepper

__all__ = ["ButcherTableau", "TimeStepper"]
