"""Poisson's equation by a hybridised discontinuous Galerkin method.

    q + ∇u = 0,    div q = f

The cells talk to each other only through the trace of u, which has dofs on the facets. With
polynomials of degree k, both u and the flux q converge with the order k + 1.
"""

from math import pi

from formc import *

k, errors = 1, {}
for divisions in (8, 16):
    mesh = UnitSquareMesh(divisions, divisions)
    x, y = SpatialCoordinate(mesh)
    exact, n = sin(pi * x) * exp(y), FacetNormal(mesh)

    W = (
        VectorFunctionSpace(mesh, "DG", k)
        * FunctionSpace(mesh, "DG", k)
        * FunctionSpace(mesh, "DGT", k)
    )
    (q, u, trace), (r, v, mu) = TrialFunctions(W), TestFunctions(W)
    flux = dot(q, n) + (u - trace)
    around = trace * dot(r, n) + flux * (v - mu)  # on the boundary of each cell

    a = (dot(q, r) - u * div(r) - dot(q, grad(v))) * dx
    a += around * ds + (around("+") + around("-")) * dS
    w = Function(W, ("q", "u", "trace"))
    solve(a == -div(grad(exact)) * v * dx, w, DirichletBC(W.sub(2), exact, "on_boundary"))

    errors[divisions] = errornorm(exact, w.sub(1)), errornorm(-grad(exact), w.sub(0))
    print(f"{divisions:3} divisions: errors of u and q", *(f"{e:.3e}" for e in errors[divisions]))
