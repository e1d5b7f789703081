"""The error in a goal that comes from cells which only approximate their shapes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from formc.assembly.assembler import assemble_tensor
from formc.assembly.function import Function
from formc.assembly.samples import Sampled
from formc.assembly.space import FunctionSpace
from formc.assembly.transfer import Transfer
from formc.errors import MeshError
from formc.language.forms import Form
from formc.language.measures import dx
from formc.language.spaces import Coefficient
from formc.language.terminals import TestFunction
from formc.mesh import Mesh
from formc.mesh.validation import MAX_DEGREE
from formc.solvers.adaptivity.estimate import ErrorEstimate


def with_geometry_error(
    estimate: ErrorEstimate, u: Function, goal: Form, solve: Callable[[Transfer, Function], object]
) -> ErrorEstimate:
    """Add the change of the goal when the same cells follow their shapes two degrees better.

    `solve(transfer, w)` solves the transferred problem for w. Cells share the change in proportion
    to that of their volume.
    """
    mesh, value = u.space.mesh(), assemble_tensor(goal)
    if not mesh.shapes or mesh.geometry.degree == MAX_DEGREE:
        return estimate
    try:
        better = mesh.curved(min(mesh.geometry.degree + 2, MAX_DEGREE))
    except MeshError:  # Cells that are too coarse to bend leave the goal no digit.
        change, shares = value, _volumes(mesh)
    else:
        w = _moved(u.source, better)
        transfer = _Bending(w, u)
        solve(transfer, w)
        change = assemble_tensor(transfer.form(goal)) - value
        shares = np.abs(_volumes(better) - _volumes(mesh))
    indicators = estimate.indicators.copy()
    indicators.values += abs(change) * shares / (shares.sum() or 1.0)
    return replace(estimate, value=estimate.value + change, indicators=indicators)


class _Bending(Transfer):
    """A transfer to the same cells in other places. Functions move with them."""

    def _coefficient(self, old: Coefficient) -> Coefficient:
        if old not in self._sources and not isinstance(old, Sampled):
            self._sources[old] = _moved(old, self.space.mesh()).source
        return super()._coefficient(old)


def _moved(source: Coefficient, mesh: Mesh) -> Function:
    f = Function(FunctionSpace.of(mesh, source.fields), source.name)
    f.values = source.values
    return f


def _volumes(mesh: Mesh) -> np.ndarray:
    return assemble_tensor(dx.of(TestFunction(FunctionSpace(mesh, "DG", 0))))
