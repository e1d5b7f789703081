"""Build the kernel of an integration task.

The passes run in this order. `task` has taken out all that a kernel must not depend on.
`plan` factors out the arguments, in physical space, where zero blocks and shared factors can
still be seen, and picks each term's method. `pull_back` turns the factors into a geometry tensor,
through the cell's `geometry`. `exact` or `quadrature` contracts that with reference data, on boxes
by `sum_factorisation`, and `schedule` orders the result.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, reduce
from types import EllipsisType

import numpy as np

from formc.codegen.ir import Kernel, Section
from formc.codegen.schedule import schedule
from formc.compiler.context import Context, axes
from formc.compiler.evaluate import AtOnePoint, Evaluator
from formc.compiler.exact import exact_block
from formc.compiler.plan import Group
from formc.compiler.pull_back import Copies, Factor, ReferenceTerms, pull_back
from formc.compiler.quadrature import Rule
from formc.compiler.sum_factorisation import ProductRule
from formc.compiler.task import Task
from formc.elements import Element
from formc.language.degree import degrees, jet_degree
from formc.language.factorise import Terms
from formc.language.scalars import Scalar

Block = tuple[tuple[tuple[int, int], ...], Copies]
"""A scalar block: the (side, field) of each argument, and the copy of each one's element."""


def integration_kernel(task: Task, groups: list[Group]) -> Kernel:
    context = Context(task)
    graph, parts = context.graph, axes(task)
    shape = [sum(part.nodes * part.block for part in axis) for axis in parts]
    A = np.full(shape, graph.zero, dtype=object)
    tensors = geometry_tensors(context, groups)
    with graph.within(Section.CONTRACTION):
        # Exact terms come first, so that quadrature can accumulate onto them inside its loops.
        for evaluator in sorted(tensors, key=lambda evaluator: isinstance(evaluator, Rule)):
            for block, terms in tensors[evaluator].items():
                window, sides = local_dofs(task, block), [side for side, _ in block[0]]
                if isinstance(evaluator, Rule) and evaluator.should_project(terms):
                    A[window] += exact_block(context, evaluator.projected(terms), sides)
                elif isinstance(evaluator, Rule):
                    A[window] = evaluator.add_block(A[window], terms, sides)
                elif isinstance(evaluator, AtOnePoint):
                    A[window] = _at_point(evaluator, terms)
                else:
                    A[window] = exact_block(context, terms, sides)
        in_real_dofs(task, A, lambda side, e: Evaluator(context).geometry(side).to_reference(e))
        output = graph.stack(A, "A")
    return schedule(output, list(context.inputs.values()), task.num_sides * task.on_facets, parts)


def in_real_dofs(
    task: Task, A: np.ndarray, to_reference: Callable[[int, Element], np.ndarray]
) -> None:
    """Turn A into Vᵀ A V in place, for the fields whose reference dofs are V times their own."""
    for axis, (fields, parts) in enumerate(zip(task.arguments, axes(task))):
        rows, start = np.moveaxis(A, axis, 0), 0
        for k, part in enumerate(parts):
            side, field = divmod(k, len(fields))
            stop, element = start + part.nodes * part.block, fields[field].element
            if element.mapping == "plate" and element in task.elements:
                for first in range(start, start + part.block):
                    own = slice(first, stop, part.block)
                    rows[own] = to_reference(side, element).T @ rows[own]
            start = stop


def geometry_tensors(
    context: Context, groups: list[Group]
) -> dict[Evaluator, dict[Block, ReferenceTerms]]:
    """The geometry tensor of each block, filed under the evaluator of its varying parts."""
    degree = degrees()
    task = context.task
    cellwise = (AtOnePoint if task.kind == "point" else Evaluator)(context)
    tensors: dict[Evaluator, dict[Block, ReferenceTerms]] = defaultdict(lambda: defaultdict(dict))

    def add(
        evaluator: Evaluator, group: Group, terms: Terms, varying: Callable[[Scalar], Factor]
    ) -> None:
        constants = cellwise if task.is_affine else evaluator
        for copies, tensor in pull_back(context, terms, constants, varying, degree).items():
            block = tensors[evaluator][group.block, copies]
            for jets, G in tensor.items():
                block[jets] = block[jets] + G if jets in block else G

    for group in groups:
        method = group.method
        if method.scheme in ("exact", "point"):
            add(cellwise, group, group.terms, cellwise)
            continue
        is_product = method.scheme == "quadrature" and not (task.on_facets or task.cell.is_simplex)
        rule = context.once(
            method[:2], lambda: (ProductRule if is_product else Rule)(context, method)
        )
        # Where the basis jets are constant, the projection of the factor is its mean.
        by_degree: dict[int | None, Terms] = defaultdict(dict)
        for jets, factor in group.terms.items():
            own = sum(map(jet_degree, jets))
            projects = group.projected or task.is_affine and own == 0
            by_degree[own if projects else None][jets] = factor
        for d, terms in by_degree.items():
            if d is None:
                add(rule, group, terms, rule)
            else:
                projection = cache(lambda part: rule.projection(rule(part), d))
                add(cellwise, group, terms, projection)
    return tensors


def local_dofs(task: Task, block: Block) -> tuple[slice | EllipsisType, ...]:
    """Where a scalar block lies in the element tensor."""
    window = []
    for parts, fields, (side, field), copy in zip(axes(task), task.arguments, *block):
        k = side * len(fields) + field
        start = sum(part.nodes * part.block for part in parts[:k])
        window.append(slice(start + copy, start + parts[k].nodes * parts[k].block, parts[k].block))
    return (*window, ...)


def _at_point(evaluator: AtOnePoint, terms: ReferenceTerms) -> np.ndarray:
    products = (
        reduce(np.multiply.outer, map(evaluator.basis, jets), np.asarray(G))
        for jets, G in terms.items()
    )
    return reduce(np.add, products)
