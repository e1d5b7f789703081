"""When two equations that are not the same still say the same.

A row of a form may be the stated one times a weight, plus multiples of the other stated equations
and of their derivatives. Axisymmetric forms have the weight r, and the symmetric-gradient,
grad-div and skew-symmetric forms of flow add multiples of div u and of its gradient.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations_with_replacement

import numpy as np

from formc.language.dag import postorder
from formc.language.differentiate import partial
from formc.language.scalars import ONE, ZERO, Geometric, Scalar, node, number
from formc.language.substitute import substitution
from formc.verification.consistency import can_jump
from formc.verification.residual import Rows, slope
from formc.verification.sampling import Samples

Rewrite = Callable[[Scalar], Scalar]


def unchanged(f: Scalar) -> Scalar:
    return f


def solving(
    relations: Iterable[Scalar], samples: Samples, may_pivot: Callable[[Scalar], bool] | None = None
) -> Rewrite:
    """The map that takes the `relations` for zero, by solving each for a jet of the unknown.

    That jet is the highest in which the relation is linear. A relation with none is passed over.
    """
    residual = samples.residual
    steps: list[Rewrite] = []

    def rewrite(f: Scalar) -> Scalar:
        for step in steps:
            f = step(f)
        return f

    for row in map(rewrite, relations):
        jets = filter(may_pivot, residual.unknowns([row]))
        for jet in sorted(jets, key=residual.height, reverse=True):
            factor = slope(row, jet)
            if jet not in postorder([factor]) and samples.differ(factor, ZERO):
                rest = substitution({jet: ZERO}.get)(row)
                steps.append(substitution({jet: -rest / factor}.get))
                break
    return rewrite


def consequences(rows: Rows, order: int, samples: Samples) -> Iterator[Scalar]:
    """Some equations and their derivatives, as far as they hold no jets above an `order`."""
    residual = samples.residual
    for count in range(order + 1):
        for row in rows:
            own = max((len(f.data.derivative) for f in residual.unknowns([row])), default=order + 1)
            if own + count <= order:
                for axes in combinations_with_replacement(_axes(samples), count):
                    derived = row
                    for axis in axes:
                        derived = partial(axis, residual.mesh)(derived)
                    yield derived


def leading_weight(
    found: Scalar, stated: Scalar, samples: Samples, at_exact: Rewrite
) -> Scalar | None:
    """The ratio of the leading coefficients of two equations, if it is finite and of one sign."""
    residual = samples.residual
    for jet in sorted(residual.unknowns([stated]), key=residual.height, reverse=True):
        if samples.differ(factor := slope(stated, jet), ZERO):
            weight = at_exact(slope(found, jet) / factor)
            weight = as_power(weight, samples) or weight
            signs = np.sign(samples.values(weight))
            has_one_sign = abs(signs.sum()) == len(signs)
            return weight if has_one_sign else None
    return None


def as_power(weight: Scalar, samples: Samples) -> Scalar | None:
    """A weight as a number, or as a number times a coordinate or its square, if it is one."""
    radii = [node("geometry", data=Geometric("x", axis)) for axis in _axes(samples)]
    for power in [ONE, *radii, *(r**2 for r in radii)]:
        if (c := samples.ratio(weight, power)) is not None:
            for simple in (number(float(f"{c:.12g}")) * power, number(c) * power):
                if not samples.differ(weight, simple):
                    return simple
    return None


def is_geometric(weight: Scalar, order: int, samples: Samples) -> bool:
    """Whether a weight must be meant, though no load bears it out, in a PDE of some `order`.

    A constant or piecewise constant factor may as well be a wrong coefficient. A radius is no
    accident; nor is a smooth weight whose gradient stands in the lower-order terms as it should.
    """
    if not (samples.values(weight) > 0).all():
        return False
    if (power := as_power(weight, samples)) is not None:
        return power.op != "number"
    nodes = list(postorder([weight]))
    rates = [partial(axis, samples.residual.mesh)(weight) / weight for axis in _axes(samples)]
    # If only the shape of the weight is geometric, its size may hide a forgotten Constant.
    sizes = [f for f in nodes if f.op == "constant" and samples.differ(slope(weight, f), ZERO)]
    return (
        order > 1
        and not can_jump([weight], samples.residual)
        and any(samples.differ(rate, ZERO) for rate in rates)
        and all(any(samples.differ(slope(rate, f), ZERO) for rate in rates) for f in sizes)
    )


def _axes(samples: Samples) -> range:
    return range(samples.residual.mesh.geometric_dimension)
