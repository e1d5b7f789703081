"""Replace the terminals of scalars."""

from collections.abc import Callable, Mapping
from functools import cache

from formc.errors import FormError
from formc.language.dag import Fold
from formc.language.differentiate import partial
from formc.language.scalars import Scalar, node, rebuild

Images = Callable[[Scalar], Scalar | None]


def substitution(image: Images) -> Fold:
    """The map that puts `image(terminal)` in the place of each terminal, unless it is None."""

    def rule(f: Scalar, *operands: Scalar) -> Scalar:
        return rebuild(f, *operands) if operands else image(f) or f

    return Fold(rule)


def restriction(side: int) -> Fold:
    """The map to the values on one side of an interior facet."""

    def image(f: Scalar) -> Scalar | None:
        if f.op not in ("jet", "geometry"):
            return None
        if f.data.side is not None:
            raise FormError(
                "An expression is restricted twice. Apply ('+'), ('-'), jump or avg only to "
                "expressions that contain none of them."
            )
        return node(f.op, data=f.data._replace(side=side))

    return substitution(image)


def prolong(images: Mapping[Scalar, Scalar]) -> Images:
    """Extend the images of plain terminals to their derivatives and restrictions."""
    partials, sides = cache(partial), [restriction(0), restriction(1)]

    def image(f: Scalar) -> Scalar | None:
        if f.op != "jet":
            return images.get(f)
        result = images.get(node("jet", data=f.data._replace(derivative=(), side=None)))
        if result is None:
            return None
        for axis in f.data.derivative:
            result = partials(axis, f.data.source.space.domain)(result)
        return result if f.data.side is None else sides[f.data.side](result)

    return image
