"""Seeded random forms, for properties that must hold for all of them."""

import numpy as np
from meshing import shuffled_mesh

from formc import *

FAMILIES = {
    1: [("P", 1), ("P", 3), ("DG", 2), ("Hermite", 3), ("R", 0)],
    2: [
        ("P", 1),
        ("P", 2),
        ("DG", 0),
        ("DG", 1),
        ("RT", 1),
        ("RT", 2),
        ("N1curl", 1),
        ("BDM", 1),
        ("MINI", 1),
        ("CR", 1),
    ],
    3: [("P", 1), ("P", 2), ("DG", 1), ("RT", 1), ("N1curl", 1)],
}
# All are smooth and finite on the whole real line.
NONLINEAR = [
    sin,
    cos,
    tanh,
    atan,
    erf,
    lambda a: exp(-(a**2)),
    lambda a: sqrt(1 + a**2),
    lambda a: ln(2 + a**2),
    lambda a: 1 / (1 + a**2),
    lambda a: (2 + sin(a)) ** 1.3,
    lambda a: (2 + cos(a)) ** tanh(a),
    lambda a: tan(sin(a)) + asin(sin(a) / 2) * acos(cos(a) / 2),
    lambda a: sinh(sin(a)) / cosh(cos(a)),
    lambda a: atan2(a, 2 + sin(a)),
]


class RandomForms:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.dim = self.pick([1, 2, 2, 3])
        self.mesh = shuffled_mesh(self.dim, 5 - self.dim - (self.dim == 3), seed)
        self.mesh.mark_cells("left", lambda x: x[0] < 0.5)
        self.V = self.space() * self.space() if self.random.random() < 0.3 else self.space()
        self.w = self.function(self.V)
        self.sources = [self.w, self.function(self.space()), SpatialCoordinate(self.mesh)]

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def space(self):
        family, degree = self.pick(FAMILIES[self.dim])
        blocked = family in ("P", "DG") and self.random.random() < 0.3
        return (VectorFunctionSpace if blocked else FunctionSpace)(self.mesh, family, degree)

    def function(self, V):
        f = Function(V)
        f.values = self.random.uniform(-0.3, 0.3, V.dim())
        return f

    def jet(self, f, measure):
        """One component of f or of a derivative, from one side if there are two."""
        for _ in range(self.pick([0, 0, 0, 1, 1, 2])):
            f = grad(f)
        f = f[tuple(int(self.random.integers(n)) for n in f.shape)]
        return f(self.pick("+-")) if measure.region.kind == "interior_facet" else f

    def factor(self, measure, depth, smooth=False):
        """A polynomial, or with `smooth` any smooth function, in fields, Constants and geometry."""
        if depth == 0:
            geometry = [CellDiameter, CellVolume, Circumradius]
            geometry += [FacetNormal, FacetArea] * (measure.region.kind != "cell")
            choice = self.random.random()
            if choice < 0.2:
                return Constant(self.random.uniform(1, 2))
            return self.jet(
                self.pick(geometry)(self.mesh) + 0 if choice < 0.35 else self.pick(self.sources),
                measure,
            )
        a, b = (self.factor(measure, d, smooth) for d in (depth - 1, self.random.integers(depth)))
        if smooth and self.random.random() < 0.6:
            return self.pick(NONLINEAR)(a) + b
        return self.pick([a + b, a * b, a - 2 * b, a / 3 + b, (a - b) * 0.7])

    def measure(self):
        return self.pick([dx, dx, dx("left"), ds, ds((1, 2)), dS])

    def terms(self, rank, count=2, smooth=False):
        """(integrand, measure) pairs."""
        arguments = [TestFunction(self.V), TrialFunction(self.V)][:rank]
        terms = []
        for measure in [self.measure() for _ in range(count)]:
            integrand = self.factor(measure, self.random.integers(3), smooth) + 1
            for argument in arguments:
                integrand *= self.jet(argument, measure) + 2 * self.jet(argument, measure)
            terms.append((integrand, measure(domain=self.mesh)))
        return terms


def form_of(terms, **options):
    return sum(integrand * measure(**options) for integrand, measure in terms)


def dense(tensor):
    return tensor.toarray() if hasattr(tensor, "toarray") else np.asarray(tensor)


def assert_close(found, expected, tolerance=1e-11):
    found, expected = dense(found), dense(expected)
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= tolerance * max(1, np.abs(expected).max())
