"""Multiply values by an exact table: written out if it is small, by a loop if it is large."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from formc.codegen.graph import PRIME, Graph, keys
from formc.codegen.ir import Table, Value

UNROLL_BUDGET = 400
"""Table entries written out per kernel. Past it, compile time grows and run time gains little."""


def contract(graph: Graph, table: Table, values: Sequence[Value], name: str) -> np.ndarray:
    """Σ_k table[r, k] values[k] for each r. Rows with equal results are computed once."""
    table, distinct = _merge_columns(graph, _without_idle_facet_axis(table), values)
    results = _keys(graph, table, np.array(distinct, dtype=object))
    first_row = {key: r for r, key in reversed(list(enumerate(results)))}
    rows = sorted(r for key, r in first_row.items() if graph.known(key) is None)
    entries = table.entries[..., rows, :]
    work = int(np.count_nonzero(entries))
    cheap = work <= 2 * (len(rows) + len(distinct)) or graph.unrolled + work <= UNROLL_BUDGET
    if table.side is None and cheap:
        graph.unrolled += work
        for row in entries:
            _sum(graph, row, table.denominator or 1, distinct)
    elif rows:
        operand = graph.stack(distinct, f"{name}_terms")
        array = graph.einsum("rk,k->r", replace(table, entries=entries), operand, name=name)
        graph.entries(array, results[rows])
    return np.array([graph.known(key) for key in results], dtype=object)


def contract_columns(graph: Graph, table: Table, values: np.ndarray, name: str) -> np.ndarray:
    """Σ_k table[r, k] values[k, j] for each r and j, in one loop."""
    array = graph.einsum("rk,kj->rj", table, graph.stack(values, f"{name}_terms"), name=name)
    return graph.entries(array, _keys(graph, table, values))


def _without_idle_facet_axis(table: Table) -> Table:
    if table.side is not None and (table.entries == table.entries[0]).all():
        return replace(table, entries=table.entries[0], side=None)
    return table


def _merge_columns(
    graph: Graph, table: Table, values: Sequence[Value]
) -> tuple[Table, list[Value]]:
    """Add up the columns of values that are equal or opposite, and drop those of zeros."""
    columns: dict[Value, np.ndarray] = {}
    for k, value in enumerate(values):
        column = table.entries[..., k]
        if value.op == "neg":
            value, column = -value, -column
        columns[value] = columns[value] + column if value in columns else column
    used = [value for value, column in columns.items() if value is not graph.zero and column.any()]
    entries = np.stack([columns[v] for v in used], -1) if used else table.entries[..., :0]
    return replace(table, entries=entries), used


def _keys(graph: Graph, table: Table, values: np.ndarray) -> np.ndarray:
    products = table.entries @ keys(values)
    if table.side is not None:
        # What holds for a random affine mixture of the facets holds for each of them.
        shares = [graph.symbol(("facet", table.side, f)) for f in range(1, len(products))]
        products = np.tensordot(np.array([1 - sum(shares), *shares], dtype=object), products, 1)
    return products * pow(table.denominator or 1, -1, PRIME) % PRIME


def _sum(graph: Graph, row: np.ndarray, denominator: int, values: Sequence[Value]) -> Value:
    """Terms whose coefficients have one size are added first, and multiplied once."""
    groups: dict[int, Value] = {}
    for n, value in zip(row, values):
        if n:
            groups[abs(n)] = groups.get(abs(n), graph.zero) + (value if n > 0 else -value)
    return sum((group * Fraction(n, denominator) for n, group in groups.items()), graph.zero)
