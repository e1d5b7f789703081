"""What Constants and Functions share: values that forms follow, and few ways to change them."""

from typing import TYPE_CHECKING, Any

from formc.errors import FormError
from formc.language.attributes import NoSuchAttribute, ReadOnly
from formc.language.expression import Expr

# What FEniCS and Firedrake call things, and what to write here.
_SPELLINGS = {
    "value": "Read .values, and change them with .assign(...).",
    "vector": "The dofs are the array .values.",
    "x": "The dofs are the array .values.",
    "dat": "The dofs are the array .values.",
    "split": "The fields of a mixed Function w are w.subfunctions, or split(w).",
    "rename": "Set the .name of a Function.",
    "eval": "The values of a Function at points are f.at(points).",
}


def _in_place(sign: str) -> Any:
    def refuse(self: Expr, other: object) -> Any:
        if self.arguments:  # A test function has no values, so v += ... can mean only one thing.
            return NotImplemented
        raise FormError(
            f"{sign}= would leave {self} as it is in every form that holds it. To change its value "
            f"write a.assign(a {sign} b); for a new expression write a = a {sign} b."
        )

    return refuse


class Valued(ReadOnly, Expr):
    """Refuses the statements that look like a change of value, but that no form would see."""

    _attributes = {"components", "op", "operands", "data", "domain", "arguments"}
    _remedy = "Change its value with .assign(...)."

    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = map(_in_place, [*"+-*/", "**"])

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            raise self._missing(name, "")

    def _missing(self, name: str, hint: str) -> NoSuchAttribute:
        return super()._missing(name, _SPELLINGS.get(name, hint))
