"""Where and how to integrate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from formc.elements.quadrature import MAX_QUADRATURE_DEGREE
from formc.errors import FormError
from formc.language.expression import Operand, as_expr, describe
from formc.language.forms import Form
from formc.language.forms import Integral as FormIntegral
from formc.language.regions import Region
from formc.language.spaces import Domain, common_domain
from formc.language.terminals import check_domain

RegionTags = int | str | Sequence[int | str] | None
"""A tag, or several for their union."""

SCHEMES = ("exact", "quadrature", "vertex")


@dataclass(frozen=True, repr=False)
class Measure:
    """`dx` (cells), `ds` (boundary facets) or `dS` (interior facets). Call one to refine it."""

    region: Region
    domain: Domain | None = None
    degree: int | None = None
    scheme: str | None = None

    is_integration = True
    __array_ufunc__ = None

    def __call__(
        self,
        tag: RegionTags | Domain | None = None,
        *,
        degree: int | None = None,
        scheme: str | None = None,
        domain: Domain | None = None,
        plus: RegionTags = None,
        between: Sequence[RegionTags] | None = None,
        metadata: dict[str, int] | None = None,
    ) -> Measure:
        """A measure with more said about it.

        tag: an int, a name, or a tuple of them for their union.
        degree: the degree of the quadrature rule. Terms of a higher degree are then
            under-integrated, as asked. UFL's `metadata={"quadrature_degree": n}` says the same.
        scheme: "exact" or "quadrature" to force either, or "vertex" for the rule at the
            vertices, which lumps a P1 mass matrix.
        domain: the mesh, for an integrand that names none.
        plus: for `dS`, the tag of the cells on the "+" side.
        between: for `dS`, two cell tags. Only facets between them count, and "+" is the first.
        """
        if hasattr(tag, "dim") and domain is None:
            tag, domain = None, tag
        if metadata:
            if set(metadata) != {"quadrature_degree"}:
                raise FormError("metadata takes only 'quadrature_degree'; use degree= and scheme=.")
            degree = metadata["quadrature_degree"]
        minus = None
        if between is not None:
            is_pair = isinstance(between, tuple | list) and len(between) == 2
            if (
                not is_pair
                or None in between
                or plus is not None
                or self.region.kind != dS.region.kind
            ):
                raise FormError(
                    'between= takes two cell tags, as in dS(between=("a", "b")), and no plus=.'
                )
            plus, minus = between
        if plus is not None and self.region.kind != "interior_facet":
            raise FormError("plus= chooses the '+' side of interior facets; use it with dS.")
        if tag is not None and self.region.kind == "point":
            raise FormError("dirac takes no tag; give it only the points that should count.")
        region = replace(
            self.region,
            tags=_tags(tag) or self.region.tags,
            plus=_tags(plus) or self.region.plus,
            minus=_tags(minus) or self.region.minus,
        )
        return Measure(
            region,
            self.domain if domain is None else check_domain(domain, "domain="),
            self.degree if degree is None else degree,
            self.scheme if scheme is None else scheme,
        )

    def __post_init__(self) -> None:
        degree, scheme = self.degree, self.scheme
        if degree is not None and not (
            isinstance(degree, Integral) and 0 <= degree <= MAX_QUADRATURE_DEGREE
        ):
            raise FormError(
                f"The quadrature degree must be a whole number from 0 to {MAX_QUADRATURE_DEGREE}, "
                f"not {degree!r}."
            )
        if scheme is not None and scheme not in SCHEMES:
            raise FormError(f"There is no scheme {scheme!r}; use one of {', '.join(SCHEMES)}.")
        if scheme == "exact" and degree is not None or scheme == "vertex" and (degree or 0) > 1:
            raise FormError(f"scheme={scheme!r} takes no degree; give one or the other.")

    def of(self, integrand: Operand) -> Form:
        """`integrand * measure`."""
        if isinstance(integrand, Form):
            raise FormError(f"{integrand} has a measure already; use one measure for each term.")
        expr = as_expr(integrand)
        if expr.shape:
            raise FormError(
                f"An integrand must be a scalar, not {describe(expr)}. Use inner or dot, or "
                "pick a component."
            )
        domain = common_domain(expr.domain, self.domain)
        degree = None if self.degree is None else int(self.degree)
        return Form((FormIntegral(expr, self.region, degree, self.scheme),), expr.arguments, domain)

    __rmul__ = of

    def __mul__(self, other: object) -> Form:
        raise FormError(f"The measure comes last: write (integrand) * {self}.")

    def __add__(self, other: Measure | MeasureSum) -> MeasureSum:
        return MeasureSum((self,)) + other

    def __repr__(self) -> str:
        return str(self.region)


@dataclass(frozen=True, repr=False)
class MeasureSum:
    """`f * (a + b)` is `f * a + f * b`. Unlike in a union of tags, an overlap counts twice."""

    measures: tuple[Measure, ...]

    is_integration = True
    __array_ufunc__ = None

    def __add__(self, other: Measure | MeasureSum) -> MeasureSum:
        if not isinstance(other, Measure | MeasureSum):
            raise FormError(f"Only a measure can be added to {self}. Write f * dx + g * ds.")
        more = other.measures if isinstance(other, MeasureSum) else (other,)
        return MeasureSum(self.measures + more)

    def __rmul__(self, integrand: Operand) -> Form:
        return reduce(Form.__add__, (measure.of(integrand) for measure in self.measures))

    def __mul__(self, other: object) -> Form:
        raise FormError(f"The measure comes last: write (integrand) * ({self}).")

    def __repr__(self) -> str:
        return " + ".join(map(str, self.measures))


def _tags(tag: object) -> tuple[int | str, ...] | None:
    if tag is None:
        return None
    tags = tuple(tag) if isinstance(tag, tuple | list) else (tag,)
    if not tags or not all(isinstance(t, Integral | str) and not isinstance(t, bool) for t in tags):
        raise FormError(f"A tag is an int or a name, or a tuple of them, not {tag!r}.")
    return tuple(t if isinstance(t, str) else int(t) for t in tags)


dx = Measure(Region("cell"))
ds = Measure(Region("exterior_facet"))
dS = Measure(Region("interior_facet"))


def dirac(points: ArrayLike, domain: Domain | None = None) -> Measure:
    """The measure that sums its integrand's values at one point or at a list of points.

    `3 * v * dirac((0.5, 0.5))` is a point source of strength 3. On a facet between cells, a
    discontinuous integrand takes the value of one of them.
    """
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        array = np.array(())
    if not array.size or array.ndim > 2 or not np.isfinite(array).all():
        raise FormError(f"dirac needs a point or a list of points, not {points!r}.")
    return Measure(Region("point", points=array.tobytes(), shape=array.shape))(domain=domain)
