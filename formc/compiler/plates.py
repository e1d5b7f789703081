"""The dofs of Argyris and Morley elements on a real triangle.

They are values, derivatives along the two directions of each vertex's frame, and derivatives along
the unit normal at the middle of each edge. An affine map takes none of the derivatives to its
namesake on the reference cell, so the reference dofs are V times the real ones, and an element
matrix is Vᵀ A V (Kirby, "A general approach to transforming finite elements", 2018).
"""

from fractions import Fraction
from itertools import product
from math import prod

import numpy as np

from formc.compiler.geometry import Geometry
from formc.elements import Element
from formc.elements.functionals import Derivative
from formc.language.algebra import cofactors, determinant

#: p'(1/2) = Σ_k w_k (p⁽ᵏ⁾(1) - (-1)ᵏ p⁽ᵏ⁾(0)), by the degree of the polynomial p.
MIDDLE_SLOPE = {2: [Fraction(1)], 5: [Fraction(15, 8), Fraction(-7, 16), Fraction(1, 32)]}


def to_reference(geometry: Geometry, element: Element) -> np.ndarray:
    """V[reference dof, real dof]"""

    def at_vertex(vertex: int, directions: list[np.ndarray]) -> np.ndarray:
        """A derivative along reference directions, in the real dofs of the vertex."""
        row, dofs = np.full(element.size, geometry.zero), element.dofs_on((vertex,))
        steps = [_in_frame(geometry, vertex, geometry.J @ d) for d in directions]
        for axes in product(range(2), repeat=len(steps)):
            # The dofs are u; u_0, u_1; u_00, u_01, u_11.
            dof = dofs[(0, 1, 3)[len(axes)] + sum(axes)]
            row[dof] += prod((step[a] for step, a in zip(steps, axes)), start=geometry.one)
        return row

    rows = []
    for i, functional in enumerate(element.functionals):
        directions = [np.array(d, object) for d in getattr(functional, "directions", ())]
        if len(functional.entity) == 1:
            rows.append(at_vertex(functional.entity[0], directions))
            continue
        # Across an edge, the reference direction has a part along it, which its ends determine.
        (a, b), across = functional.entity, geometry.J @ directions[0]
        along = np.array(element.cell.tangents((a, b))[0], object)
        edge = geometry.J @ along
        slope = sum(
            (at_vertex(b, [along] * k) - at_vertex(a, [along] * k) * (-1) ** k) * weight
            for k, weight in enumerate(MIDDLE_SLOPE[element.degree])
        )
        row = np.asarray(slope) * (across @ edge * geometry.call("reciprocal", edge @ edge))
        row[i] = across @ _unit_normal(geometry, a, b)
        rows.append(row)
    return np.array(rows)


def real_dofs(geometry: Geometry, element: Element, jets: np.ndarray) -> list:
    """The dofs of a function from jets[k, dof]: its value, gradient and Hessian at each one."""
    dofs = []
    for functional, jet in zip(element.functionals, jets.T):
        entity = functional.entity
        if not isinstance(functional, Derivative):
            dofs.append(jet[0])
        elif len(entity) == 2:
            dofs.append(jet[1:3] @ _unit_normal(geometry, *entity))
        else:
            t = [geometry.frames[entity[0], d.index(1)] for d in functional.directions]
            dofs.append(t[0] @ jet[3:].reshape(2, 2) @ t[1] if t[1:] else jet[1:3] @ t[0])
    return dofs


def _in_frame(geometry: Geometry, vertex: int, vector: np.ndarray) -> np.ndarray:
    frame = geometry.frames[vertex]
    return cofactors(frame) @ vector * geometry.call("reciprocal", determinant(frame))


def _unit_normal(geometry: Geometry, a: int, b: int) -> np.ndarray:
    """The edge turned clockwise. It runs from low to high, so both its cells agree."""
    x, y = geometry.vertices[b] - geometry.vertices[a]
    return np.array([y, -x]) * geometry.call("reciprocal", geometry.call("sqrt", x * x + y * y))
