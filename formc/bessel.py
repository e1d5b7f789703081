"""The Bessel functions, which the language and both back ends all take from SciPy."""

import ctypes
import re

import numpy as np
from numpy.typing import ArrayLike

from formc.errors import FormError

BESSEL = {"bessel_J": "jv", "bessel_Y": "yv", "bessel_I": "iv", "bessel_K": "kv"}
"""Each operation, with its name in `scipy.special`. The operands are the order and the argument."""


def bessel(op: str, order: ArrayLike, x: ArrayLike) -> np.ndarray:
    import scipy.special

    return getattr(scipy.special, BESSEL[op])(np.asarray(order, float), np.asarray(x, float))


def symbol(op: str) -> str:
    """What native code calls the function."""
    return f"scipy_{BESSEL[op]}"


def address(op: str) -> int:
    """That of SciPy's C function `double (double, double, int)`, which ignores its int."""
    from scipy.special import cython_special

    api, capsule_type = ctypes.pythonapi, ctypes.py_object
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, capsule_type)(("PyCapsule_GetName", api))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, capsule_type, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    # Cython exports one function for each type of argument, and numbers them as it likes.
    for name, capsule in cython_special.__pyx_capi__.items():
        is_named = re.fullmatch(rf"(__pyx_fuse_\d+)?{BESSEL[op]}", name)
        if is_named and (signature := signature_of(capsule)).startswith(b"double (double, double"):
            return pointer_of(capsule, signature)
    raise FormError(f'This SciPy has no {op} for native code. Set settings.backend = "numpy".')
