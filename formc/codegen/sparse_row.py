"""The inner loop of every product and sweep, in SIMD lanes that LLVM would not find by itself.

Each row of a block is multiplied by the block of x lane by lane, and the lanes are added up only
after the last block. For 3 x 3 blocks that takes half of the instructions.
"""

from typing import NamedTuple

import numpy as np

from formc.codegen.emitter import Emitter, Index


def subtract_row(
    s: list[float], first: int, last: int, indices: np.ndarray, data: np.ndarray, x: np.ndarray,
    R: int, C: int, M: int, FORWARD: int,
) -> None:  # fmt: skip
    """`s -= data[k] @ x[indices[k]]` for k from `first` to `last`, with blocks R x C and C x M.

    A routine may call this. C or M must be 1. Without `FORWARD`, k falls.
    """
    for k in range(first, last)[:: 1 if FORWARD else -1]:
        for p, q, m in np.ndindex(R, C, M):
            s[p * M + m] -= data[(k * R + p) * C + q] * x[(indices[k] * C + q) * M + m]


class Items(NamedTuple):
    """The register that points to an array, and the type of its items."""

    pointer: str
    type: str


def emit_subtract_row(
    emit: Emitter, s: str, first: str, last: str, indices: Items, data: Items, x: Items,
    R: int, C: int, M: int, forward: int,
) -> None:  # fmt: skip
    """`subtract_row` in LLVM. The lanes are the columns of a block."""
    assert C == 1 or M == 1
    width = 1 << (C - 1).bit_length()
    vector = f"<{width} x double>"

    def load(array: Items, start: Index, count: int) -> str:
        kind = f"<{count} x {array.type}>"
        items = emit(f"load {kind}, ptr {emit.address(array.type, array.pointer, start)}, align 4")
        mask = f"<{width} x i32> <{', '.join(f'i32 {min(q, count)}' for q in range(width))}>"
        items = emit(f"shufflevector {kind} {items}, {kind} zeroinitializer, {mask}")
        if array.type == "double":
            return items
        return emit(f"fpext <{width} x {array.type}> {items} to {vector}")

    def block(n: Index, *sums: str) -> list[str]:
        k = emit(f"add i64 {first}, {n}" if forward else f"sub i64 {end}, {n}")
        j = emit(f"sext {indices.type} {emit.load(indices.type, indices.pointer, k)} to i64")
        # Spare lanes may read on within the block, which is quicker than clearing them.
        counts = [width if p * C + width <= R * C else C for p in range(R)]
        rows = [load(data, emit.affine((k, R * C), offset=p * C), counts[p]) for p in range(R)]
        columns = [load(x, emit.affine((j, C * M), offset=m), C) for m in range(M)]
        terms = [emit(f"fmul contract {vector} {a}, {b}") for a in rows for b in columns]
        return [emit(f"fsub contract {vector} {a}, {b}") for a, b in zip(sums, terms)]

    end, times = emit(f"sub i64 {last}, 1"), emit(f"sub i64 {last}, {first}")
    with emit.when(emit(f"icmp sgt i64 {times}, 0")):
        values = [emit.load("double", s, p) for p in range(R * M)]
        starts = [
            emit(f"insertelement {vector} zeroinitializer, double {v}, i32 0") for v in values
        ]
        for p, lanes in enumerate(emit.repeat(times, block, starts, vector)):
            total, *others = [emit(f"extractelement {vector} {lanes}, i32 {q}") for q in range(C)]
            for other in others:
                total = emit(f"fadd double {total}, {other}")
            emit.store("double", total, s, p)
