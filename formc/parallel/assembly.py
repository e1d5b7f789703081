"""Assembly, interpolation and point values: the serial work on each part, and then an exchange."""

import warnings
from collections.abc import Iterable
from typing import Any
from zlib import crc32

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc
from scipy.sparse import csr_array

from formc.assembly import assembler, entities, evaluation, interpolation
from formc.assembly.conditions import BCs, Conditions
from formc.assembly.space import FunctionSpace
from formc.assembly.system import UNLIFTED, Tensor, conditions_of
from formc.errors import FormcWarning, FormError
from formc.language.dag import postorder
from formc.language.expression import Expr, Operand
from formc.language.forms import Form
from formc.language.names import Source
from formc.language.spaces import Coefficient
from formc.parallel.layout import as_vec, layout_of
from formc.parallel.matrix import Summation
from formc.parallel.mesh import DistributedMesh
from formc.parallel.world import comm, meet, reduced, together


def refresh(sources: Iterable[object], mesh: Any, place: str) -> None:
    """Give the ghosts of Functions their owners' values, in case the user has changed those."""
    functions = [s for s in sources if isinstance(s, Coefficient) and _is_spread(s)]
    meet(place)
    if reduced(mesh.is_movable):
        functions.append(mesh.coordinates.source)
    for source in functions:
        layout_of(source.space).refresh(source.values)


def _is_spread(source: Coefficient) -> bool:
    return hasattr(source.space.domain, "ghosts")


def sources_of(expressions: Iterable[Expr]) -> list[Source]:
    nodes = postorder(f for expr in expressions for f in expr.components.flat)
    return list(dict.fromkeys(f.data[0] for f in nodes if f.op == "jet"))


def assemble_tensor(form: Form, tensor: Tensor | None = None) -> Any:
    """The whole of a functional, the local array of a vector, or this rank's share of a matrix."""
    place = f"the assembly of a {('functional', 'vector', 'matrix')[form.rank]}"
    refresh(form.inputs(), form.domain, place)
    with together(place):
        result = assembler.assemble_local(form, tensor)
    if form.rank == 1:
        layout = layout_of(form.arguments[0].space)
        result[:] = layout.local(layout.summed(result))
    if isinstance(result, complex):
        return complex(*reduced([result.real, result.imag]))
    return result if form.rank else float(reduced(result))


def assemble(form: Form, bcs: BCs, tensor: PETSc.Vec | PETSc.Mat | None) -> Any:
    """A float, a PETSc Vec or a PETSc Mat."""
    has_conditions = not (bcs is None or isinstance(bcs, list | tuple) and not bcs)
    conditions = _dirichlet(form, bcs) if has_conditions else None
    if form.rank == 0:
        return assemble_tensor(form, tensor)
    if form.rank == 2:
        matrix = _matrix(form, assemble_tensor(form)) if tensor is None else _refilled(form, tensor)
        return _eliminated(matrix, conditions) if conditions else matrix
    b, layout = assemble_tensor(form), layout_of(form.arguments[0].space)
    if conditions:
        if reduced(conditions.apply(np.zeros(layout.size)).any()):
            warnings.warn(UNLIFTED, FormcWarning, stacklevel=3)
        conditions.apply(b)
    if tensor is None:
        return as_vec(b[layout.owned])
    with together("assemble"):
        if not isinstance(tensor, PETSc.Vec) or tensor.getSizes() != layout.sizes:
            raise FormError("tensor= must be the PETSc Vec that assemble returned for this form.")
    tensor.array[:] = b[layout.owned]
    return tensor


def assemble_system(a: Form, L: Form, bcs: BCs) -> tuple[PETSc.Mat, PETSc.Vec]:
    conditions = _dirichlet(a, bcs)
    A, b, layout = assemble_tensor(a), assemble_tensor(L), layout_of(conditions.space)
    values = layout.refresh(conditions.apply(np.zeros(layout.size)))
    b[layout.owned] -= layout.summed(A @ values)
    return _eliminated(_matrix(a, A), conditions), as_vec(conditions.apply(b)[layout.owned])


def _dirichlet(form: Form, bcs: BCs) -> Conditions:
    conditions = conditions_of(form, bcs)
    if conditions.means:
        conditions.space.mesh().ranks.require_whole("ZeroMean in assemble (solve does take it)")
    return conditions


def _matrix(form: Form, A: csr_array) -> PETSc.Mat:
    spaces = [argument.space for argument in form.arguments]
    summation = Summation(A, *map(layout_of, spaces))
    matrix = summation.matrix()
    matrix.setAttr("formc summation", summation)
    matrix.setAttr("formc spaces", spaces)
    return matrix


def _refilled(form: Form, matrix: PETSc.Mat) -> PETSc.Mat:
    spaces, place = [argument.space for argument in form.arguments], "the assembly of a matrix"
    if not isinstance(matrix, PETSc.Mat) or matrix.getAttr("formc spaces") != spaces:
        raise FormError("tensor= must be the PETSc Mat that assemble returned for this form.")
    summation = matrix.getAttr("formc summation")
    refresh(form.inputs(), form.domain, place)
    with together(place):
        assembler.assemble_placed(form, summation.placement, summation.values)
    summation.add_up(matrix)
    return matrix


def _eliminated(matrix: PETSc.Mat, conditions: Conditions) -> PETSc.Mat:
    layout = layout_of(conditions.space)
    matrix.zeroRowsColumns(layout.numbers[layout.owned[conditions.fixed[layout.owned]]])
    return matrix


def interpolated(value: Operand, space: FunctionSpace) -> np.ndarray:
    parts = evaluation.field_parts(value, space.fields, "interpolate")
    refresh(sources_of(parts), space.mesh(), "interpolate")
    with together("interpolate"):
        values = interpolation.interpolated(value, space)
    return layout_of(space).refresh(values)


def at_points(
    expr: Expr, mesh: DistributedMesh, points: ArrayLike, fill: float | None = None
) -> Any:
    """The same values on every rank, each from the rank that has the point."""
    refresh(sources_of([expr]), mesh, "the evaluation at points")
    with together("the evaluation at points"):
        nearby = np.asarray(evaluation.at_points(expr, mesh, points, fill=0.0))
    rows = entities.as_points(mesh, np.array(points, float))
    ranks = _claim(mesh, rows, may_miss=fill is not None)
    values = nearby.reshape(len(rows), *expr.shape)
    values[ranks != comm.rank] = 0
    values = reduced(values)
    values[ranks == comm.size] = np.nan if fill is None else fill
    return values.reshape(nearby.shape) if nearby.ndim else float(values[0])


def located(mesh: DistributedMesh, points: np.ndarray) -> entities.Entities:
    """The points of a `dirac` that count on this rank."""
    rows = entities.as_points(mesh, points)
    return entities.located(mesh, rows[_claim(mesh, rows) == comm.rank])


def _claim(mesh: DistributedMesh, rows: np.ndarray, may_miss: bool = False) -> np.ndarray:
    """For each point, the lowest rank that holds a cell around it, or else the number of ranks.

    One that owns the cell goes first: on a surface, only it knows that no other cell is nearer.
    """
    meet(f"the search for points with the checksum {crc32(rows.tobytes()):x}")
    with together("the search for points"):
        cells = mesh.locate(rows)[0]
    bids = comm.rank + comm.size * (mesh.owners[cells] != comm.rank)
    ranks = reduced(np.where(cells >= 0, bids, 2 * comm.size), MPI.MIN)
    ranks[ranks >= comm.size] -= comm.size
    if not may_miss and (ranks == comm.size).any():
        raise entities.outside_error(rows, ranks == comm.size)
    return ranks
