"""The largest eigenvalue of a map on distributed vectors, for the stable time step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from formc.parallel.layout import as_vec, layout_of, shell
from formc.parallel.world import comm, norm

#: After this many steps of Arnoldi's method the end of a spectrum is known to a few per mille.
STEPS = 50


def dominant(
    space: Any, T: Callable[[np.ndarray], np.ndarray], size: int, k: int, tolerance: float
) -> tuple[np.ndarray, None]:
    """Like the serial `dominant`, without vectors: the Ritz values that GMRES finds on its way."""
    layout = layout_of(space)

    def product(own: np.ndarray) -> np.ndarray:
        return T(layout.local(own))[layout.owned]

    start = product(np.random.default_rng(comm.rank).standard_normal(len(layout.owned)))
    if not norm(start):
        return np.zeros(k), None
    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(shell(len(start), product))
    ksp.setType("gmres")
    ksp.getPC().setType("none")
    ksp.setGMRESRestart(STEPS + 1)
    ksp.setTolerances(rtol=1e-10, atol=0, max_it=STEPS)
    ksp.setComputeEigenvalues(True)
    ksp.solve(as_vec(start), as_vec(np.zeros(len(start))))
    values = ksp.computeEigenvalues()
    return values[np.argsort(-np.abs(values))[:k]], None
