"""Write one LLVM function as text, in SSA form, so that it needs no optimisation passes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

Index = int | str
"""An i64 that is known now, or the register that holds it."""


class Emitter:
    def __init__(self) -> None:
        self.lines = ["entry:"]
        self.block = "entry"
        self._numbers = count()

    def fresh(self, stem: str) -> str:
        return f"{stem}{next(self._numbers)}"

    def __call__(self, instruction: str) -> str:
        """Emit an instruction and return the register of its result."""
        register = f"%v{next(self._numbers)}"
        self.lines.append(f"  {register} = {instruction}")
        return register

    def do(self, instruction: str) -> None:
        self.lines.append(f"  {instruction}")

    def start(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def affine(self, *terms: tuple[Index, int], offset: int = 0) -> Index:
        """offset + Σ index × stride, folded as far as it is known."""
        offset += sum(index * stride for index, stride in terms if isinstance(index, int))
        total = None
        for index, stride in terms:
            if isinstance(index, str) and stride:
                term = index if stride == 1 else self(f"mul nsw i64 {index}, {stride}")
                total = term if total is None else self(f"add nsw i64 {total}, {term}")
        if total is None:
            return offset
        return self(f"add nsw i64 {total}, {offset}") if offset else total

    def address(self, kind: str, pointer: str, index: Index) -> str:
        if index == 0:
            return pointer
        return self(f"getelementptr inbounds {kind}, ptr {pointer}, i64 {index}")

    def load(self, kind: str, pointer: str, index: Index = 0) -> str:
        return self(f"load {kind}, ptr {self.address(kind, pointer, index)}")

    def load_index(self, kind: str, pointer: str, index: Index = 0) -> str:
        """Load an integer that is not negative, as an i64."""
        return self(f"zext {kind} {self.load(kind, pointer, index)} to i64")

    def store(self, kind: str, value: str, pointer: str, index: Index = 0) -> None:
        self.do(f"store {kind} {value}, ptr {self.address(kind, pointer, index)}")

    def minimum(self, a: Index, b: Index) -> Index:
        if isinstance(a, int) and isinstance(b, int):
            return min(a, b)
        return self(f"select i1 {self(f'icmp slt i64 {a}, {b}')}, i64 {a}, i64 {b}")

    def repeat(
        self,
        times: Index,
        body: Callable[..., Any],
        carried: Sequence[str] = (),
        kind: str = "",
        unroll: bool = False,
    ) -> Sequence[str]:
        """Run `carried = body(i, *carried)` for i below `times`, which must be positive."""
        if isinstance(times, int) and (unroll or times == 1):
            for i in range(times):
                carried = body(i, *carried) or ()
            return carried
        before, head, after = self.block, self.fresh("loop"), self.fresh("done")
        self.do(f"br label %{head}")
        self.start(head)
        place, index, current = len(self.lines), f"%{head}.i", [self.fresh("%c") for _ in carried]
        results = body(index, *current) or ()
        following = self(f"add nuw nsw i64 {index}, 1")
        phis = [("i64", index, "0", following)]
        phis += [(kind, *three) for three in zip(current, carried, results)]
        self.lines[place:place] = [
            f"  {name} = phi {type_} [{first}, %{before}], [{later}, %{self.block}]"
            for type_, name, first, later in phis
        ]
        self.do(f"br i1 {self(f'icmp ne i64 {following}, {times}')}, label %{head}, label %{after}")
        self.start(after)
        return results

    @contextmanager
    def when(self, condition: str, likely: bool = True) -> Iterator[None]:
        then, after = self.fresh("then"), self.fresh("end")
        weights = f'!{{!"branch_weights", i32 {200 if likely else 1}, i32 {1 if likely else 200}}}'
        self.do(f"br i1 {condition}, label %{then}, label %{after}, !prof {weights}")
        self.start(then)
        yield
        self.do(f"br label %{after}")
        self.start(after)
