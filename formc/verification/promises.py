"""The orders of convergence that elements and time-stepping schemes promise."""

import math

from formc.language.spaces import Field

_NORM_OF = {"contravariant": "Hdiv", "covariant": "Hcurl"}


def orders_in_space(
    fields: tuple[Field, ...], orders: list[int], is_stabilised: bool
) -> list[dict[str, float]]:
    """For each field, the order in each norm, given its highest derivative in the PDE.

    The energy norm holds half of those derivatives, and converges as fast as the worst field lets
    it. Each derivative less gains an order by duality, up to that of the best approximation.
    Transport, and a stabilised form, may lose half an order in the weaker norms.
    """
    elements = [field.element for field in fields]
    best = [math.inf if e.is_global else e.complete_degree + 1 for e in elements]
    energy = min(
        e.degree if e.value_shape else max(b - order // 2, 1)
        for e, b, order in zip(elements, best, orders)
    )
    is_transport = max(orders) == 1 and len(fields) == 1 and elements[0].degree > 0
    promised: list[dict[str, float]] = []
    for element, b, order in zip(elements, best, orders):
        if element.value_shape:
            promised.append({"L2": b, _NORM_OF[element.mapping]: element.degree})
            continue
        norms: dict[str, float] = {}
        for j, norm in enumerate(["L2", "H1", "H2"][: max(order // 2 + 1, 2)]):
            gain = order // 2 - j
            loss = 0.5 if is_transport or is_stabilised and gain > 0 else 0
            rate = min(b - j, energy + min(gain, energy)) - loss
            if math.isfinite(rate) and (j == 0 or rate > 0 and not element.is_global):
                norms[norm] = rate
        promised.append(norms or {"L2": 1.0})
    return promised
