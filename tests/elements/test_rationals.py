from random import Random

import numpy as np
import pytest

from formc.elements.rationals import Rationals


@pytest.mark.parametrize("bits", [(1, 70), (46, 69), (200, 130)])
def test_products_of_long_integers_are_exact(bits):
    random = Random(0)
    a, b = (
        np.array([random.randint(-(2**n), 2**n) for _ in range(2 * 40 * 40)], dtype=object)
        for n in bits
    )
    a[:40], b[::40] = 2 ** bits[0] - 1, -(2 ** bits[1])
    a, b = a.reshape(2, 40, 40), b.reshape(2, 40, 40)
    assert np.array_equal((Rationals(a) @ Rationals(b)).numerators, a @ b)
