"""The one way to walk an expression: once per node, operands first, without recursion."""

from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any, TypeVar

Node = TypeVar("Node", bound=Any)


def postorder(roots: Iterable[Node], known: Container[Node] = ()) -> Iterator[Node]:
    """Each node below the roots once, after its `operands`. Nodes in `known` are not entered."""
    seen = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen and node not in known:
            seen.add(node)
            stack.append((node, True))
            for operand in node.operands[::-1]:
                stack.append((operand, False))


class Fold:
    """The memoised function f(node) = rule(node, *map(f, node.operands))."""

    def __init__(self, rule: Callable[..., Any]) -> None:
        self.rule = rule
        self.results: dict[Any, Any] = {}

    def __call__(self, root: Any) -> Any:
        results, rule = self.results, self.rule
        if root not in results:
            for node in postorder([root], results):
                results[node] = rule(node, *[results[operand] for operand in node.operands])
        return results[root]
