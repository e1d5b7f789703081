"""Whether the terms that a method adds to Galerkin's keep it stable.

Consistency cannot tell: a penalty of any size or sign is consistent, and rates on a few meshes may
come out right by luck. So the form is linearised at the exact solution, and tested in two ways.
Stabilising terms and jump terms must add to the energy a(u, u), point by point. And the leading
part of the energy, which is all that is left as h tends to zero, must never be negative. Terms of
lower order play no part in that, so Helmholtz's equation is no exception.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, diags_array, triu

from formc.language.factorise import factorisation
from formc.language.forms import Integral
from formc.language.scalars import ZERO, Jet, Scalar, node
from formc.language.substitute import substitution
from formc.language.terminals import FacetNormal
from formc.verification.consistency import discrete
from formc.verification.equations import Equations
from formc.verification.findings import Findings
from formc.verification.manufactured import Level, Manufactured
from formc.verification.places import Place, renumbered
from formc.verification.report import Remark
from formc.verification.residual import integrands, is_size, slope, splitting, with_scalar

#: The energy is tested on a mesh of at least so many cells, so that it has interior vertices.
FEWEST_CELLS = 24
#: Cells are taken to be smaller by the first factor, which is as good as zero. A penalty with no
#: cell size in it cannot keep up with that, and need only hold for the second.
SHRINK, SHRINK_UNSIZED = Fraction(1, 10**20), Fraction(1, 64)

Couplings = dict[tuple[Jet, Scalar], Scalar]
"""The factor of each jet of the test function and each jet of the unknown."""


class Energy:
    """The linearised form of a manufactured problem. Each field is tested against itself."""

    def __init__(self, findings: Findings, problem: Manufactured) -> None:
        self.findings, self.problem, self.residual = findings, problem, findings.residual
        self.equations, self._at_exact = findings.equations, findings.statement.at_exact
        dirichlet = findings.statement.dirichlet
        self._facets = {
            place: [t for t in self.residual.terms if place.lies_in(t.region) and self._acts(t)]
            for place in findings.places
            if place.kind == "interior_facet"
            or any(bc.covers(place) and self._is_weak(bc.rows, bc.is_weak) for bc in dirichlet)
        }

    def instabilities(self) -> list[Remark]:
        """What makes the method unstable. Galerkin's own method has nothing to test."""
        cells = [place for place in self.findings.places if place.kind == "cell"]
        grad_div = [remark for place in cells for remark in self._grad_div(place)]
        if not (grad_div or self.equations.stabilisation or any(self._facets.values())):
            return []
        self.findings.cover("stability")
        self._signs = {place: self._orientation(place) for place in cells}
        found = [grad_div, *map(self._stabilisation, cells)]
        found += [self._jumps(place) for place in self._facets]
        return next(filter(None, found), None) or self._leading_part()

    def _acts(self, term: Integral) -> bool:
        return self.residual.operator(term.integrand.scalar) is not ZERO

    def _is_weak(self, rows: range, is_weak: bool) -> bool:
        return is_weak or bool(self.residual.tests[rows[0]].element.value_shape)

    def _couplings(self, scalars: Iterable[Scalar]) -> Couplings:
        return {
            (v, u): slope(factor, u)
            for (v,), factor in factorisation()(sum(scalars, ZERO)).items()
            for u in self.residual.unknowns([factor])
        }

    def _galerkin(self, cells: Place) -> Couplings:
        own = [i for i in self.equations.integrals if cells.lies_in(i.region)]
        return self._couplings(integrands(own))

    def _trace(self, couplings: Couplings, field: int, order: int, rate: int = 0) -> Scalar:
        """The sum of the factors of like derivatives. In dS, it is that of a pure jump."""
        sides = {None: 1, 0: 1, 1: -1}
        diagonal = (
            sides[v.side] * sides[u.data.side] * factor
            for (v, u), factor in couplings.items()
            if v[1:4] == u.data[1:4] and v.field == field and len(v.derivative) == order
            if self.residual.time_order(u) == rate
        )
        return self._at_exact(sum(diagonal, ZERO))

    def _values(self, f: Scalar, place: Place) -> np.ndarray:
        return self.findings.samples(place, False).values(f)

    def _sign(self, f: Scalar, place: Place) -> int:
        values = self._values(f, place)
        return int((values > 0).any()) - int((values < 0).any())

    def _orientation(self, cells: Place) -> list[int]:
        """For each field, the sign that makes its own energy positive, or 0 if there is none."""
        couplings, tests, signs = self._galerkin(cells), self.residual.tests, []
        rows, unknowns = self.equations.inside(cells), self.residual.rates[0].components.ravel()
        for field in range(len(self.residual.space.fields)):
            own = (u for (v, u) in couplings if v.field == u.data.field == field)
            is_carried = any(u.data.derivative for u in own) or len(tests) == 1
            kinds = [(2, 0), (1, 0), (0, 2), (0, 1)] + [(0, 0)] * (not is_carried)
            found = (self._sign(self._trace(couplings, field, *kind), cells) for kind in kinds)
            signs.append(next(filter(None, found), 0))
        # A pressure takes the sign with which its gradient and the divergence cancel.
        for j in (j for j, test in enumerate(tests) if not signs[test.field]):
            products = (
                signs[tests[i].field]
                * slope(rows[i], _derived(unknowns[j], axis))
                * slope(rows[j], _derived(unknowns[i], axis))
                for i in range(len(tests))
                for axis in range(len(FacetNormal(self.residual.mesh)))
            )
            signs[tests[j].field] = self._sign(self._at_exact(sum(products, ZERO)), cells)
        if len(signs) == 1 and not signs[0]:  # steady transport goes the way that it is stated
            signs[0] = self._sign(self.findings.weight(cells, 0), cells)
        return signs

    def _velocity(self, cells: Place, sign: int) -> Iterator[tuple[int, Scalar]]:
        """The axes and factors of v ∇u, and `sign` times those of u ∇v, for a scalar unknown."""
        for (v, u), factor in self._galerkin(cells).items():
            if len(axes := v.derivative + u.data.derivative) == 1 and not self.residual.time_order(
                u
            ):
                yield axes[0], factor * (sign if v.derivative else 1)

    def _grad_div(self, cells: Place) -> list[Remark]:
        """In -ν Δu - γ ∇ div u, a γ that is not the stated one must not be negative."""
        law, u = self.findings.law(cells), self.residual.rates[0].components.ravel()
        for i, (first, second) in enumerate(pairwise(self.residual.tests)):
            if law and first.field == second.field and not first.component:
                mixed, pure = _derived(u[i + 1], 0, 1), _derived(u[i], 1, 1)
                rows = self.equations.inside(cells)[i], law.rows[i]
                if any(slope(row, pure) is ZERO for row in rows) or slope(rows[0], mixed) is ZERO:
                    continue
                own, stated = (self._at_exact(slope(f, mixed) / slope(f, pure)) for f in rows)
                if ((self._values(own, cells) < 0) & (self._values(own - stated, cells) < 0)).any():
                    terms = [t for t in self.residual.terms if cells.lies_in(t.region)]
                    shares = (Equations(self.residual, [t]).inside(cells)[i] for t in terms)
                    blamed = [t for t, f in zip(terms, shares) if slope(f, mixed) is not ZERO]
                    return self._blame(f"A grad-div term has the wrong sign {cells.label}.", blamed)
        return []

    def _stabilisation(self, cells: Place) -> list[Remark]:
        integrals = [i for i in self.equations.stabilisation if cells.lies_in(i.region)]
        couplings = self._couplings(integrands(integrals))
        for field, sign in enumerate(self._signs[cells]):
            is_negative = sign * self._values(self._trace(couplings, field, 1), cells) < 0
            # The gradient of a diffusivity acts like a velocity, and may turn that sign in places.
            if len(self.residual.tests) > 1:
                is_negative &= is_negative.mean() > 0.5
            elif is_negative.any():
                is_negative &= sign * self._values(self._upwinding(cells, integrals), cells) < 0
            if is_negative.any():
                sentence = (
                    f"A stabilising term has the wrong sign {cells.label}: it takes energy away."
                )
                return self._blame(sentence, integrals)
        return []

    def _upwinding(self, cells: Place, integrals: list[Integral]) -> Scalar:
        """b·w, for the velocity b and a stabilising term that is the residual times w·∇v."""
        operator, test = self.residual.operator, self.residual.test.components.item()
        term = discrete(operator(sum(integrands(integrals), ZERO)))
        along = (b * slope(term, _derived(test, axis)) for axis, b in self._velocity(cells, -1))
        row = discrete(operator(self.equations.inside(cells)[0]))
        return ZERO if row is ZERO else sum(along, ZERO) / row

    def _jumps(self, place: Place) -> list[Remark]:
        """Penalties and upwind terms are tested apart, lest one make up for the other."""
        terms, cells, by_size = self._facets[place], place.beside[0], splitting(is_size)
        unsized, sized = by_size(sum(integrands(terms), ZERO))
        for field, sign in enumerate(self._signs[cells]):
            orders = range(self.residual.space.fields[field].element.smoothness + 1, 3)
            parts = [(part, k) for part in (sized, unsized) for k in orders]
            if place.kind != "interior_facet":
                parts = [(sized, 0)]
            traces = [(self._trace(self._couplings([part]), field, k), part) for part, k in parts]
            if place.kind != "interior_facet" and self.equations.orders == [1]:
                traces = [(self._outflow(place, terms), unsized)]
            for trace, part in traces:
                if (sign * self._values(trace, place) < 0).any():
                    what = "A penalty" if part is sized else "An upwind or inflow term"
                    sentence = f"{what} is missing or has the wrong sign {place.label}."
                    own = [
                        t for t in terms if by_size(t.integrand.scalar)[part is sized] is not ZERO
                    ]
                    return self._blame(sentence, own)
        return []

    def _outflow(self, place: Place, terms: list[Integral]) -> Scalar:
        """The energy that transport of a scalar leaves on the boundary, as a factor of u²."""
        if len(self.residual.tests) > 1:
            return ZERO
        n = FacetNormal(self.residual.mesh).components
        through = sum((b * n[axis] for axis, b in self._velocity(place.beside[0], 1)), ZERO)
        return self._at_exact(through / 2) + self._trace(self._couplings(integrands(terms)), 0, 0)

    def _leading_part(self) -> list[Remark]:
        if max(self.equations.orders) < 2:
            return []
        mesh, by_size = self.problem.mesh, splitting(is_size)
        while mesh.num_cells < FEWEST_CELLS:
            mesh = mesh.refine()
        level = Level(self.problem, mesh, None)
        facets = list(dict.fromkeys(t for terms in self._facets.values() for t in terms))
        penalties = [t for t in facets if by_size(t.integrand.scalar)[1] is not ZERO]
        shrink = SHRINK if penalties or not facets else SHRINK_UNSIZED

        def matrix(integrals: list[Integral]) -> csr_array:
            return level.matrix([self._shrunk(integral, shrink) for integral in integrals])

        cells = [i for i in self.equations.integrals if i.region.kind == "cell"]
        whole = matrix(cells + self.equations.stabilisation + facets)
        if _is_semidefinite(whole):
            return []
        if not _is_semidefinite(matrix(cells)):
            self.findings.cover("stability", False)
            self.findings.note("The PDE's own energy is not positive, so stability was not tested.")
            return []
        sentence = "The method is not stable: its energy a(u, u) is negative for some rough u. "
        if not _is_semidefinite(matrix(cells + self.equations.stabilisation)):
            return self._blame(
                sentence + "A stabilising term is too large.", self.equations.stabilisation
            )
        if not penalties:
            return self._blame(sentence + "It needs a penalty that grows like 1 / h.", facets)
        penalty = matrix([with_scalar(t, by_size(t.integrand.scalar)[1]) for t in penalties])
        factors = (
            c for c in 2 ** np.arange(0.5, 40, 0.5) if _is_semidefinite(whole + (c - 1) * penalty)
        )
        if (factor := next(factors, None)) is None:
            return self._blame(
                sentence + "A penalty is missing, or has the wrong power of h.", facets
            )
        sentence += f"The penalty is too small; {factor:.2g} times as much would just do."
        return self._blame(sentence, penalties)

    def _shrunk(self, integral: Integral, shrink: Fraction) -> Integral:
        """An integral's share of the energy on cells that are smaller by a factor, rescaled."""
        dim, orders = self.residual.mesh.dim, self.equations.orders
        powers = {"volume": dim, "facet_area": dim - 1}
        smaller = substitution(
            lambda f: f * shrink ** powers.get(f.data.name, 1) if is_size(f) else None
        )
        is_facet, signs = integral.region.kind != "cell", next(iter(self._signs.values()))
        total = ZERO
        for (v, u), factor in self._couplings([integral.integrand.scalar]).items():
            count = len(v.derivative) + len(u.data.derivative) + is_facet
            is_own = v.field == u.data.field and not self.residual.time_order(u)
            if is_own and orders[v.field] > 1 and count:
                scale = signs[v.field] * shrink ** (orders[v.field] - count)
                total += scale * smaller(self._at_exact(factor)) * u * node("jet", data=v)
        region = renumbered(integral.region, self.findings.places)
        return replace(with_scalar(integral, total), region=region)

    def _blame(self, sentence: str, integrals: list[Integral]) -> list[Remark]:
        suspects = self.findings.notation.written(integrals)
        return [Remark(sentence)] + ([Remark("Look at:", (suspects,))] if suspects else [])


def _derived(f: Scalar, *axes: int) -> Scalar:
    return node("jet", data=f.data._replace(derivative=axes))


def _is_semidefinite(A: csr_array) -> bool:
    """Whether x·A x is never negative beyond rounding, by Cholesky's method on a band."""
    from scipy.linalg import LinAlgError, cholesky_banded
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    sizes = abs(A).sum(axis=0) + abs(A).sum(axis=1)
    if not sizes.any():
        return True
    scale = diags_array(1 / np.sqrt(np.where(sizes > 0, sizes, 1)))
    S = csr_array(scale @ (A + A.T) @ scale)
    order = reverse_cuthill_mckee(S, symmetric_mode=True)
    upper = triu(S[order][:, order], format="coo")
    band = np.zeros((1 + (upper.col - upper.row).max(initial=0), len(order)))
    band[upper.col - upper.row, upper.row] = upper.data
    band[0] += 1e-9
    try:
        cholesky_banded(band, lower=True)
    except LinAlgError:
        return False
    return True
