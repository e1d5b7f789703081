"""State the same problem in other spaces: on a refined mesh, or with a higher degree."""

import dataclasses
from functools import reduce

from formc.assembly.conditions import Conditions, DirichletBC, ZeroMean
from formc.assembly.function import Function
from formc.assembly.samples import Sampled
from formc.assembly.space import FunctionSpace
from formc.elements import create_element
from formc.language.expression import Expr, each
from formc.language.forms import Form
from formc.language.scalars import Scalar, node
from formc.language.spaces import Argument, Coefficient, Field
from formc.language.substitute import substitution
from formc.language.terminals import FieldExpr
from formc.mesh import Mesh


class Transfer:
    """Puts test and trial functions into the space of `new`, and `new` in the place of `old`.

    Other Functions are `carried_over` if the mesh changes. Constants stay the same objects.
    """

    def __init__(self, new: Function, old: Function | None = None) -> None:
        self.space = new.space
        self._sources = {} if old is None else {old.source: new.source}
        self.scalar = substitution(self._image)

    def expr(self, old: Expr) -> Expr:
        new = Expr(each(self.scalar, old), "same")
        new.operands, new.domain = (old,), self.space.domain
        new.arguments = tuple(map(self._argument, old.arguments))
        return new

    def form(self, old: Form) -> Form:
        integrals = [
            dataclasses.replace(i, integrand=self.expr(i.integrand)) for i in old.integrals
        ]
        return Form(tuple(integrals), tuple(map(self._argument, old.arguments)), self.space.domain)

    def bcs(self, old: Conditions) -> list[DirichletBC | ZeroMean]:
        new: list[DirichletBC | ZeroMean] = [ZeroMean(self._sub(bc.space)) for bc in old.means]
        for bc in old.dirichlet:
            parts = [self.expr(part) for part in bc.parts]
            value = parts if len(parts) > 1 else parts[0]
            new.append(bc.like(self._sub(bc.space), value))
        return new

    def _sub(self, old: FunctionSpace) -> FunctionSpace:
        return reduce(FunctionSpace.sub, old.path, self.space)

    def _image(self, f: Scalar) -> Scalar | None:
        if f.op != "jet":
            return None
        old = f.data.source
        new = self._argument(old) if old.is_argument else self._coefficient(old)
        return node("jet", data=f.data._replace(source=new))

    def _argument(self, old: Argument) -> Argument:
        return Argument(self.space, old.number)

    def _coefficient(self, old: Coefficient) -> Coefficient:
        if old not in self._sources:
            self._sources[old] = carried_over(old, self.space.mesh())
        return self._sources[old]


def carried_over(source: Coefficient, mesh: Mesh) -> Coefficient:
    """The same function on a refinement of its mesh.

    Its own family may not do: a bubble or a Crouzeix-Raviart function of the coarse mesh is none
    of the fine mesh. Lagrange elements of its full polynomial degree hold it exactly.
    """
    if source.space.domain == mesh:
        return source
    if isinstance(source, Sampled):
        return source.like(mesh)
    space = FunctionSpace.of(mesh, [_holding(field, mesh) for field in source.fields])
    return Function(space, source.name).interpolate(FieldExpr(source)).source


def _holding(field: Field, mesh: Mesh) -> Field:
    element = field.element
    if (
        element.is_global or element.family == "Hermite" or element.is_trace
    ):  # These stay as they are.
        return field
    if element.value_shape and not mesh.geometry.is_affine:  # So are these, and no polynomials.
        return field
    family = "P" if element.smoothness >= 0 else "DG"
    holding = create_element(family, element.cell, element.polynomial_degree)
    return Field(holding.restricted(element.on), field.shape)
