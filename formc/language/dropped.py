"""Remember what was dropped because a Constant does not vary, so that `replace` cannot go wrong.

Derivatives and restrictions are taken when they are written. grad(c) is then 0 and c("+") is c,
and nothing in the scalars shows that a Function in the place of c would have given more.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from formc.errors import FormError
from formc.language.dag import postorder
from formc.language.scalars import Scalar, node


class Dropped(NamedTuple):
    """The "derivative", or the "side" of a facet, of a terminal was dropped."""

    what: str
    terminal: Scalar


def dropped_from(what: str, scalars: Iterable[Scalar]) -> frozenset[Dropped]:
    """What is lost in taking a derivative, or a side, of these scalars."""
    return frozenset(Dropped(what, f) for f in postorder(scalars) if f.op == "constant")


def after_replacing(
    dropped: frozenset[Dropped], roots: Iterable[Scalar], images: Mapping[Scalar, Scalar], user: str
) -> frozenset[Dropped]:
    """What has been dropped once the images are put into the roots. Raise if any of it matters."""
    found = set(dropped)
    for what, terminal in dropped:
        if terminal in images:
            leaves = [f for f in postorder([images[terminal]]) if not f.operands]
            _check(what, terminal, leaves, user)
            found |= {Dropped(what, _plain(f)) for f in leaves if f.op in ("jet", "constant")}
    for f in postorder(roots):
        if f.op == "jet" and (image := images.get(_plain(f))):
            found |= dropped_from("derivative", [image] * bool(f.data.derivative))
            found |= dropped_from("side", [image] * (f.data.side is not None))
    return frozenset(found)


def _plain(f: Scalar) -> Scalar:
    return node("jet", data=f.data._replace(derivative=(), side=None)) if f.op == "jet" else f


def _check(what: str, terminal: Scalar, leaves: list[Scalar], user: str) -> None:
    name = getattr(terminal.data[0], "name", None)
    it = f"the Constant {name}" if name and terminal.op == "constant" else "a Constant"
    if what == "derivative" and any(f.op in ("jet", "geometry") for f in leaves):
        kind, cause = "varies in space", "grad, div, curl or a residual took its derivative to be 0"
    elif what == "side" and any(map(_has_two_values, leaves)):
        kind, cause = "has two values on a facet", "jump, avg or a restriction took it to have one"
    else:
        return
    raise FormError(
        f"{user} cannot put something that {kind} for {it}, because {cause}. Write the form with "
        "a Function in place of that Constant."
    )


def _has_two_values(f: Scalar) -> bool:
    return f.op in ("jet", "geometry") and (f.data.side is not None or not f.data.is_single_valued)
