"""State the same problem in other spaces: on a finer mesh, or with a higher degree."""

import dataclasses
from functools import reduce
from typing import Any

from formc.assembly.conditions import Conditions, DirichletBC, ZeroMean
from formc.assembly.function import Function
from formc.assembly.space import FunctionSpace
from formc.language.expression import Expr, each
from formc.language.forms import Form
from formc.language.scalars import Scalar, node
from formc.language.spaces import Argument, Coefficient
from formc.language.substitute import substitution
from formc.language.terminals import FieldExpr


class Transfer:
    """Puts test and trial functions into the space of `new`, and `new` in the place of `old`.

    Other Functions are interpolated if the mesh changes. Constants stay the same objects.
    """

    def __init__(self, new: Function, old: Function | None = None) -> None:
        self.space = new.space
        self._sources: dict[Any, Any] = {} if old is None else {old.source: new.source}
        self._substitute = substitution(self._image)

    def expr(self, old: Expr) -> Expr:
        new = Expr(each(self._substitute, old), "same")
        new.operands, new.domain = (old,), self.space.domain
        new.arguments = tuple(map(self._source, old.arguments))
        return new

    def form(self, old: Form) -> Form:
        integrals = [
            dataclasses.replace(i, integrand=self.expr(i.integrand)) for i in old.integrals
        ]
        return Form(tuple(integrals), tuple(map(self._source, old.arguments)), self.space.domain)

    def bcs(self, old: Conditions) -> list[DirichletBC | ZeroMean]:
        new: list[DirichletBC | ZeroMean] = [ZeroMean(self._sub(bc.space)) for bc in old.means]
        for bc in old.dirichlet:
            parts = [self.expr(part) for part in bc.parts]
            value = parts if len(parts) > 1 else parts[0]
            new.append(DirichletBC(self._sub(bc.space), value, bc.tag, derivatives=bc.derivatives))
        return new

    def _sub(self, old: FunctionSpace) -> FunctionSpace:
        return reduce(FunctionSpace.sub, old.path, self.space)

    def _image(self, f: Scalar) -> Scalar | None:
        if f.op != "jet":
            return None
        return node("jet", data=f.data._replace(source=self._source(f.data.source)))

    def _source(self, old: Any) -> Any:
        if old.is_argument:
            return Argument(self.space, old.number)
        if old not in self._sources:
            self._sources[old] = self._moved(old)
        return self._sources[old]

    def _moved(self, old: Coefficient) -> Coefficient:
        if old.space.domain == self.space.domain:
            return old
        space = FunctionSpace.of(self.space.domain, old.fields)
        return Function(space, old.name).interpolate(FieldExpr(old)).source
