"""An assembler in ten lines, to hold element tensors from any source against `assemble`."""

from typing import NamedTuple

import numpy as np

from formc import *
from formc.compiler.program import bind_regions

ELEMENTS = [
    (1, "Hermite", 3),
    (2, "P", 2),
    (1, "DG", 2),
    (2, "R", 0),
    (2, "CR", 1),
    (2, "MINI", 1),
    (2, "BDM", 1),
    (2, "N1curl", 1),
    (3, "RT", 1),
]
HOSTILE = ['a"""b', "*/ x /*", "end\\", "two\nlines", "<script>$x$", "??/", "\x1b[2J", "for", "A"]


def two_cells(dim):
    """Of opposite orientations, and with the shared facet at different local numbers."""
    points = {
        1: [[0.5], [0.1], [1.25]],
        2: [[1, 0.1], [0, 0], [0.25, 1], [1.5, 1.2]],
        3: [[1, 0.1, 0], [0, 0, 0], [0.25, 1, 0], [0, 0.2, 1], [1, 1, 1.5]],
    }[dim]
    return Mesh(np.array(points, float), [[*range(dim + 1)], [0, *range(2, dim + 2)]])


def every_measure(dim, family, degree):
    """A polynomial bilinear form over dx, ds, dS and dirac, with all kinds of factor."""
    mesh = two_cells(dim)
    V = FunctionSpace(mesh, family, degree)
    u, v, x, n = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh), FacetNormal(mesh)
    f, k, h = Function(V, name="f"), Constant(1.5, name="k"), CellDiameter(mesh)
    f.values = np.arange(V.dim()) % 5 / 4 - 0.5
    first = f[0] if f.shape else f
    return (
        (k * inner(grad(u), grad(v)) + first * inner(u.dx(0), v)) * dx
        + (x[0] * inner(u, v) + inner(dot(grad(u), n), v) / h) * ds
        + inner(first("-") * u("+") + 2 * n("-")[0] * u.dx(0)("-"), v("+") + 3 * v("-")) * dS
        + first * inner(u + u.dx(0), v) * dirac(mesh.points[mesh.cells[1]].mean(0).round(2))
    )


class Entity(NamedTuple):
    """`inputs` are the kernel's, and `options` those of element_matrix."""

    inputs: list
    facets: list
    options: dict
    dofs: list


def entities(form):
    """Each cell, facet or point of a form with one measure."""
    (binding,), mesh = bind_regions(form), form.domain
    region, barycentric = binding.region, None
    if region.kind == "point":
        cells, barycentric = mesh.locate(region.coordinates.reshape(-1, mesh.dim))
        cells, facets = cells[:, None], np.empty((len(cells), 0), int)
    elif region.kind == "cell":
        cells = mesh.tagged_cells(region.tags)[:, None]
        facets = np.empty((len(cells), 0), int)
    else:
        find = mesh.exterior_facets if region.kind == "exterior_facet" else mesh.interior_facets
        cells, facets = find(region.tags)
    for k, own in enumerate(cells):
        vertices, inputs = mesh.points[mesh.ordered_cells[own]], []
        for slot in binding.program.slots:
            if slot.role == "coefficient":
                source, field = binding.coefficients[slot.number]
                space = source.space.sub(field) if len(source.fields) > 1 else source.space
                inputs.append(source.values[space.dofs][space.cell_dofs()[own[slot.side]]])
            elif slot.role == "constants":
                inputs.append([source.values.flat[i] for source, i in binding.constants])
            else:
                inputs.append(vertices[slot.side] if slot.role == "vertices" else barycentric[k])
        options = {"vertices": vertices if len(own) == 2 else vertices[0]}
        options |= {"facet": int(facets[k, 0])} if region.kind == "exterior_facet" else {}
        options["values"] = {
            leaf: leaf.values if leaf.op == "constant" else leaf.values[leaf.space.cell_dofs()[own]]
            for leaf in leaves(form)
        }
        dofs = [a.space.cell_dofs()[own].ravel() for a in form.arguments]
        yield Entity(inputs, facets[k].tolist(), options, dofs)


def leaves(form):
    """The Constants and whole Functions of a form."""
    found, stack = {}, [integral.integrand for integral in form.integrals]
    while stack:
        expr = stack.pop()
        stack += expr.operands
        if isinstance(expr, Constant) or isinstance(expr, Function) and not expr.data[1]:
            found[expr.parameter if isinstance(expr, Constant) else expr.source] = expr
    return [found[source] for source in form.inputs()]


def assembled(form, element_tensor):
    total = np.zeros([argument.space.dim() for argument in form.arguments])
    for entity in entities(form):
        local = np.array(element_tensor(entity), float).reshape([*map(len, entity.dofs)])
        np.add.at(total, np.ix_(*entity.dofs), local)
    return total


def numpy_functions(source):
    """The functions of a generated module, in order."""
    namespace = {}
    exec(source, namespace)
    return [f for f in namespace.values() if hasattr(f, "__code__")]


def call(function, entity):
    return function(*entity.inputs, *[entity.facets] * bool(entity.facets))
