"""Time stepping for forms with `Dt`.

`evolution` reads the form, `schemes` holds the coefficients, `stages` turns both into variational
problems, `boundary` gives those their Dirichlet data, and `step` solves them in order. `stepper`
keeps the clock, and `limit` watches the step of an explicit scheme.
"""

from formc.solvers.time.schemes import ButcherTableau
from formc.solvers.time.stepper import TimeStepper

__all__ = ["ButcherTableau", "TimeStepper"]
