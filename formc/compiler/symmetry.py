"""Find the symmetry of a Jacobian, which halves the work of its kernel.

A kernel merges only what it may rearrange, and so cannot see that the derivative of a stress,
written with inv(F), is symmetric. Here each factor gets the fingerprint that `Graph` explains, as
a rational function of its terminals, and is compared with that of its mirror image alone.
"""

from collections.abc import Container, Hashable
from random import Random

from formc.codegen.graph import PRIME
from formc.language.dag import Fold
from formc.language.factorise import Terms
from formc.language.scalars import Scalar, whole_exponent


def symmetrised(terms: Terms, written: Container[Scalar]) -> Terms:
    """The terms, with one factor for (i, j) and (j, i) if they are equal and neither is written."""
    fingerprint, result = _fingerprints(), dict(terms)
    for jets, factor in terms.items():
        if len(jets) != 2 or jets[0][1:] >= jets[1][1:]:
            continue
        mirror = tuple(a._replace(source=b.source) for a, b in zip(jets[::-1], jets))
        other = terms.get(mirror, factor)
        derived = other is not factor and factor not in written and other not in written
        if derived and fingerprint(factor) == fingerprint(other):
            result[mirror] = factor
    return result


def _fingerprints() -> Fold:
    random = Random(0)
    symbols: dict[Hashable, int] = {}

    def rule(f: Scalar, *keys: int) -> int:
        n = whole_exponent(f)
        if f.op == "number":
            return f.data.numerator * pow(f.data.denominator, -1, PRIME) % PRIME
        if f.op == "add":
            return sum(keys) % PRIME
        if f.op in ("mul", "chain"):
            return keys[0] * keys[1] % PRIME
        if f.op == "div" and keys[1]:
            return keys[0] * pow(keys[1], -1, PRIME) % PRIME
        if n is not None and keys[0]:
            return pow(keys[0], n, PRIME)
        return symbols.setdefault((f.op, f.data, keys), random.getrandbits(126))

    return Fold(rule)
