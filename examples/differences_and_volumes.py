"""Three classical schemes for -Δu that are finite element matrices in disguise.

1. On a grid of right triangles, linear elements give the five-point difference stencil.
2. On any triangles, they give the matrix of the box method: the flux out of the box that joins the
   edge midpoints and the centroids around a vertex.
3. The two-point flux scheme of cell-centred finite volumes is a form in piecewise constants.
"""

import numpy as np

from formc import *


def stiffness(mesh):
    V = FunctionSpace(mesh, "P", 1)
    return assemble(dot(grad(TrialFunction(V)), grad(TestFunction(V))) * dx).toarray()


grid = UnitSquareMesh(4, 4)
by_rows = np.lexsort(grid.points.T).reshape(5, 5)
stencil = stiffness(grid)[by_rows[2, 2], by_rows[1:4, 1:4]]
print(f"the stencil of a vertex:\n{stencil.round(12) + 0}")

disk = UnitDiskMesh(3)
box = np.zeros((disk.num_vertices, disk.num_vertices))
for cell in disk.cells:
    corners = disk.points[cell]
    gradients = np.linalg.inv(np.column_stack([corners, np.ones(3)]))[:2]
    for i, j in [(0, 1), (1, 2), (2, 0)]:
        wall = corners.mean(axis=0) - (corners[i] + corners[j]) / 2  # between the boxes i and j
        normal = np.array([wall[1], -wall[0]])
        flux = -np.sign(normal @ (corners[j] - corners[i])) * normal @ gradients
        box[cell[i], cell] += flux
        box[cell[j], cell] -= flux
difference = abs(box - stiffness(disk)).max()
print(f"box method and linear elements differ by {difference:.0e}")

# A two-point flux is consistent if the line between the centres crosses the facet at a right angle.
# So take circumcentres, on a rhombus of equilateral triangles, where they are the centroids.
errors = {}
for cells in (8, 16, 32):
    square = UnitSquareMesh(cells, cells, diagonal="left")
    mesh = Mesh(square.points @ [[1, 0], [1 / 2, sqrt(3) / 2]], square.cells)
    Q = FunctionSpace(mesh, "DG", 0)
    u, v, X, n = TrialFunction(Q), TestFunction(Q), SpatialCoordinate(mesh), FacetNormal(mesh)
    exact = sin(2 * X[0]) * exp(X[1])

    centre = interpolate(X, VectorFunctionSpace(mesh, "DG", 0))
    distance = dot(X - centre, n)  # from the centre to the facet
    F = jump(u) * jump(v) / (2 * avg(distance)) * dS + (u - exact) * v / distance * ds
    uh = Function(Q, name="u")
    solve(F + div(grad(exact)) * v * dx == 0, uh)

    errors[cells] = norm(uh - interpolate(exact, Q))
    print(f"two-point flux, n = {cells:2}   error at the centres {errors[cells]:.2e}")
