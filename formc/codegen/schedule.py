"""Put the part of a graph that the output needs in the order in which it runs."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from formc.codegen.ir import Array, Input, Kernel, Loop, Node, Part, Points, Section, Stack, Value

MIN_COPY = 40
"""From this many entries on, a loop over index tables is less code than one line for each."""


def schedule(
    output: Stack, inputs: list[Input], sides: int, axes: tuple[tuple[Part, ...], ...]
) -> Kernel:
    """Sections run in order. All that varies over one set of points shares one loop."""
    nodes = reachable(output)
    for node in reversed(nodes):
        if _in_loop(node):
            node.section = Section.FACTORS
        for operand in node.operands:
            operand.section = min(operand.section, node.section)
    steps: dict[Section, list[Any]] = {section: [] for section in Section}
    loops: dict[Points, Loop] = {}
    for node in nodes:
        if node is output or isinstance(node, Input) or is_leaf(node):
            continue
        if node.points and _in_loop(node):
            loop = loops.setdefault(node.points, Loop(node.points))
            (loop.values if isinstance(node, Value) else loop.stacks).append(node)  # type: ignore[arg-type]
        else:
            steps[node.section].append(node)
    steps[Section.FACTORS] += loops.values()
    ordered = [(section, step) for section in Section for step in steps[section]]
    return Kernel(inputs, sides, ordered, output, axes)


def reachable(root: Node) -> list[Node]:
    """All that a node depends on, and then the node, in topological order."""
    seen, stack = {root}, [root]
    while stack:
        for operand in stack.pop().operands:
            if operand not in seen:
                seen.add(operand)
                stack.append(operand)
    return sorted(seen, key=lambda node: node.order)


def is_leaf(node: Node) -> bool:
    return isinstance(node, Value) and node.op in ("number", "entry")


def _in_loop(node: Node) -> bool:
    return node.points is not None and isinstance(node, Value | Stack)


def position(entry: Value) -> int:
    """Where an entry, or its first point, lies in its flattened array."""
    return flat_index(entry.operands[0], entry.data)


def flat_index(array: Array, index: tuple[int, ...]) -> int:
    """An index that leaves out the axis of points stands for the first point."""
    flat = 0
    for extent, i in zip(array.shape, (*index, 0)):
        flat = flat * extent + i
    return flat


class Copy(NamedTuple):
    """stack.flat[targets] = source.flat[sources]"""

    source: Array
    targets: list[int]
    sources: list[int]


def filling(stack: Stack) -> tuple[list[Copy], list[tuple[tuple[int, ...], Value]]]:
    """How to fill a stack: long copies from other arrays, and the remaining values by index."""
    copies: dict[Array, Copy] = {}
    for flat, value in enumerate(stack.values.flat):
        if value.op == "entry" and not stack.points and not isinstance(value.operands[0], Input):
            copy = copies.setdefault(value.operands[0], Copy(value.operands[0], [], []))
            copy.targets.append(flat)
            copy.sources.append(position(value))
    long = [copy for copy in copies.values() if len(copy.targets) >= MIN_COPY]
    copied = {flat for copy in long for flat in copy.targets}
    singles = [item for flat, item in enumerate(np.ndenumerate(stack.values)) if flat not in copied]
    return long, singles


def use_counts(kernel: Kernel) -> dict[Node, int]:
    counts: dict[Node, int] = defaultdict(int)
    for node in walk(kernel):
        for operand in node.operands:
            counts[operand] += 1
    return counts


def walk(kernel: Kernel) -> Iterator[Node]:
    """Every scheduled node, with those in loops, and then the output."""
    for _, step in kernel.steps:
        yield from (*step.values, *step.stacks) if isinstance(step, Loop) else (step,)
    yield kernel.output
