"""What a linear solver may know about the unknowns, beyond the matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from formc.solvers.sparse.blocks import Blocks


@dataclass(frozen=True, eq=False)
class Field:
    """The unknowns `start` to `stop`, which share one physical unit.

    The callables are costly, and are called only for large or singular systems.
    """

    name: str
    start: int
    stop: int
    #: The number of interleaved components.
    block_size: int = 1
    #: The unknowns are values at points, so that aggregation suits them.
    nodal: bool = False
    #: The unknowns belong to the whole mesh: their rows and columns are dense.
    is_global: bool = False
    #: Columns that hold a constant for each component, then the rigid rotations if there are any.
    modes: Callable[[], np.ndarray] | None = None
    mass: Callable[[], csr_array] | None = None
    #: The diagonal of the stiffness matrix of the Laplacian.
    laplacian: Callable[[], np.ndarray] | None = None
    #: Simpler fields that hold the errors which a sweep cannot reduce, each with the matrix that
    #: interpolates it into this one, node by node.
    subspaces: Callable[[], list[tuple[Blocks, "Field"]]] | None = None
    #: For P1 on a refined mesh, the matrices that interpolate from ever coarser ones. The nodes of
    #: each of those come first in the next finer one.
    history: tuple[csr_array, ...] = ()

    @property
    def is_scalar(self) -> bool:
        return self.nodal and self.block_size == 1

    @property
    def suits_multigrid(self) -> bool:
        return self.nodal or self.subspaces is not None

    @property
    def dofs(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def components(self) -> list[slice]:
        return [slice(self.start + c, self.stop, self.block_size) for c in range(self.block_size)]

    @property
    def size(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Unknowns:
    """The fields, which cover the unknowns in order, and the conditions on them."""

    fields: Sequence[Field]
    #: The unknowns with a Dirichlet value.
    fixed: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    #: Dense rows `c`, each of which demands `c @ x == 0` through a Lagrange multiplier.
    constraints: Sequence[np.ndarray] = ()
    #: The dimension of the mesh, which decides how fast a factorisation fills in.
    dim: int = 2
    #: The matrix is one of Newton's method. That of a flow at rest hides the advection to come.
    is_jacobian: bool = False
