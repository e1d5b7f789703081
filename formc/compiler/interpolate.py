"""Build the kernel of an evaluation task: point values, or an element's functionals."""

import numpy as np

from formc.codegen.ir import Kernel, Section, Table
from formc.codegen.schedule import schedule
from formc.compiler.context import Context
from formc.compiler.evaluate import AtOnePoint, AtPoints
from formc.compiler.plates import real_dofs
from formc.compiler.task import Task
from formc.elements import Element


def evaluation_kernel(task: Task) -> Kernel:
    """The result is [component] at a point, or [local dof, copy of the element]."""
    context = Context(task)
    roots = [integrand.root for integrand in task.integrands]
    if task.target is None:
        values: list | np.ndarray = list(map(AtOnePoint(context), roots))
    elif task.target.mapping == "plate":
        values = _plate_functionals(context, task.target, roots)
    else:
        values = _functionals(context, task.target, roots)
    with context.graph.within(Section.CONTRACTION):
        output = context.graph.stack(values, "A")
    return schedule(output, list(context.inputs.values()), int(task.on_facets), ())


def _functionals(context: Context, element: Element, roots: list) -> np.ndarray:
    graph, (points, weights) = context.graph, element.interpolation
    evaluator = AtPoints(context, points, "interpolation points")
    pull_back = evaluator.geometry(0).pull_back(element)
    physical = np.array(list(map(evaluator, roots))).reshape(-1, pull_back.shape[1])
    table = Table(weights, None, f"The functionals of {element}")
    columns = []
    for copy in physical:
        samples = graph.stack(pull_back @ copy, "f", evaluator.points)
        if np.count_nonzero(weights) == element.size and weights.sum() == element.size:
            # Picking a sample, unlike a sum, keeps a singularity at one node out of the others.
            columns.append(
                [graph.entry(samples, (c, q)) for _, c, q in np.argwhere(weights).tolist()]
            )
        else:
            columns.append(
                list(graph.entries(graph.einsum("iaq,aq->i", table, samples, name="dofs")))
            )
    return np.array(columns).T


def _plate_functionals(context: Context, element: Element, roots: list) -> np.ndarray:
    """For each copy of the element, `roots` has the value and the derivatives that dofs need."""
    graph, (points, weights) = context.graph, element.interpolation
    evaluator, columns = AtPoints(context, points, "interpolation points"), []
    places, count = weights[:, 0].argmax(1), 7 if element.has_frames else 3
    for copy in np.array(list(map(evaluator, roots))).reshape(-1, count):
        jets = graph.entries(graph.stack(copy, "f", evaluator.points))[:, places]
        columns.append(real_dofs(evaluator.geometry(0), element, jets))
    return np.array(columns).T
