"""Ten whole programs, each from a mesh to the L2 norm of its solution.

Each library's module has a function `(mesh, degree, solver) -> number` for every program, and lists
in `SOLVERS` the ones that it has a choice of. All fields are zero on the boundary.
"""

from cases import Case

PROGRAMS = {
    "Poisson P2 2D": Case("poisson", 2, 2, 300),
    "Poisson P1 3D": Case("poisson", 1, 3, 64),
    "Elasticity P2 3D": Case("elasticity", 2, 3, 14),
    "Stokes 2D": Case("stokes", 2, 2, 128),
    "Heat, 100 steps": Case("heat", 2, 2, 200),
    "Navier-Stokes 2D": Case("navier_stokes", 2, 2, 64),
    "Neo-Hookean 3D": Case("neo_hookean", 2, 3, 8),
    "Helmholtz 3D": Case("helmholtz", 2, 3, 16),
    "Maxwell 3D": Case("maxwell", 1, 3, 24),
    "Allen-Cahn, 40 steps": Case("allen_cahn", 1, 2, 160),
}

#: The body force of the flows, k² of Helmholtz, the time step, and the rate of Allen-Cahn.
FORCE, WAVE, STEP, REACTION = 4000, 110, 0.002, 100
