"""Whether the mesh that was refined can serve as the next level of multigrid.

It saves aggregation, and most of the work of the Galerkin product. But it knows nothing of the
matrix: across stretched cells, or where a coefficient jumps inside its cells, sweeps leave errors
that it cannot represent. So we sweep noise, and look at what interpolation misses of the rest.
"""

import numpy as np
from scipy.sparse import csr_array

from formc.solvers.sparse.blocks import Blocks, Product
from formc.solvers.sparse.sweeps import Sweeps

SWEEPS = 6
#: Of noise of size one, the most that may be missed anywhere. Diffusion leaves 0.2, elasticity 0.5,
#: and a layer of cells ten times as long as wide 1.0. There aggregation is quicker.
MISSED = 0.7


def interpolates_well(
    P: csr_array, A: Blocks, smoother: Sweeps, nodes: np.ndarray, ones: np.ndarray, copies: int
) -> bool:
    """`A` is between these `nodes` of those that `P` interpolates to, and `ones` is a constant."""
    width, roots = ones.shape[1] * copies, np.sqrt(np.abs(A.diagonal))
    noise = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (len(nodes), width))
    x, zero = (noise * _inverse(roots)).ravel(), np.zeros(noise.size)
    for k in range(SWEEPS):
        x = smoother.sweep(zero, x, forward=k % 2 == 0)
    values = np.zeros((P.shape[0], width))
    values[nodes] = x.reshape(-1, width) * _inverse(ones)
    missed = Product(Blocks.of(P), width)(values[: P.shape[1]].ravel(), values.ravel(), -1.0)
    return bool(np.abs(missed.reshape(-1, width)[nodes] * (ones * roots)).max() < MISSED)


def _inverse(x: np.ndarray) -> np.ndarray:
    """Zero for a component that is fixed."""
    return np.divide(1, x, np.zeros_like(x), where=x != 0)
