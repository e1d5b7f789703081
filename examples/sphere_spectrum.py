"""The eigenvalues of the Laplace-Beltrami operator on the unit sphere.

    -Δu = λ u

On a surface, `grad` is the tangential gradient, so the form is the one of the plane. The
eigenfunctions are the spherical harmonics: λ = l (l + 1), and each comes 2 l + 1 times.
"""

import numpy as np

from formc import *


def spectrum(degree):
    V = FunctionSpace(UnitIcosahedralSphereMesh(2, degree), "P", 3)
    u, v = TrialFunction(V), TestFunction(V)
    return eigensolve(dot(grad(u), grad(v)) * dx, u * v * dx, 16)


(flat, _), (curved, modes) = spectrum(degree=1), spectrum(degree=3)
exact = np.array([ell * (ell + 1) for ell in range(4) for _ in range(2 * ell + 1)])

print("exact   flat cells   curved cells")
for row in zip(exact, abs(flat), abs(curved)):
    print("{:5} {:12.5f} {:14.5f}".format(*row))
