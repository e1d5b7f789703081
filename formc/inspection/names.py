"""One name for each Function and Constant of a form, in formulas, reports and source code."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import count

import numpy as np
import sympy

from formc.compiler.task import fitted
from formc.elements import Chart
from formc.language.forms import Form
from formc.language.names import Names as SourceNames
from formc.language.notation import Printer
from formc.language.spaces import Coefficient, Field, Parameter

SIDES = {1: ("",), 2: ("^+", "^-")}
"""What marks the symbols of each cell, by the number of cells that an entity touches."""


def num_dofs(fields: Iterable[Field]) -> int:
    """The number of dofs on one cell."""
    return sum(field.element.size * field.block_size for field in fields)


def vertex_symbols(dim: int, count: int) -> list[list[sympy.Symbol]]:
    return [[sympy.Symbol(f"{axis}{k}") for axis in "xyz"[:dim]] for k in range(count)]


class Names:
    """The names in the printed form, and symbols made from them that no two things share."""

    def __init__(self, form: Form) -> None:
        self.form, self.plain = form, Printer()
        self.latex = Printer(True, self.plain.names)
        #: Symbols and parameters must not depend on the variables of whoever asks for them.
        self.fixed = Printer(names=SourceNames(variables=False))
        for printer in (self.plain, self.latex, self.fixed):
            form.text(printer)
        self._taken = {f"{axis}{k}" for axis in "xyz" for k in range(8)}
        self._stems: dict[Coefficient | Parameter, str] = {}
        for source in form.inputs():
            self._stems[source] = stem = self.unused(self.fixed.name(source), _endings(source))
            self._taken |= {_look(stem + ending) for ending in _endings(source)}
        #: The stem of each symbol that prints as a variable's name, that name, and its endings.
        self.aliases: list[tuple[str, str, list[str]]] = []
        for source, stem in self._stems.items():
            if (name := self.plain.name(source)) != self.fixed.name(source) and name.isidentifier():
                self.aliases.append(
                    (stem, name := self.unused(name, _endings(source)), _endings(source))
                )
                self._taken |= {_look(name + ending) for ending in _endings(source)}

    def unused(self, stem: str, endings: Iterable[str] = ("",)) -> str:
        """The stem, with as many primes as it takes not to look like a symbol of the form."""
        endings = list(endings)
        while any(_look(stem + ending) in self._taken for ending in endings):
            stem += "'"
        return stem

    def symbols(
        self, source: Coefficient | Parameter, charts: Sequence[Chart]
    ) -> list[sympy.Symbol]:
        """The components of a Constant, or the dofs of a Function on each cell in turn."""
        endings = _endings(source)
        if isinstance(source, Coefficient):
            sizes = (num_dofs(fitted(source.fields, chart)) for chart in charts)
            endings = [
                f"{s}_{i}" for s, size in zip(SIDES[len(charts)], sizes) for i in range(size)
            ]
        return [sympy.Symbol(self._stems[source] + end) for end in endings]


def _endings(source: Coefficient | Parameter) -> list[str]:
    if isinstance(source, Parameter):
        return ["".join(f"_{i}" for i in index) for index in np.ndindex(source.values.shape)]
    return [f"{side}_{i}" for side in ("", "^+", "^-") for i in range(num_dofs(source.fields))]


def _look(name: str) -> str:
    """SymPy draws x_0 and x0 alike."""
    return re.sub(r"(?<=\D)_(?=\d)", "", name)


def identifiers() -> Callable[[str], str]:
    """A map from any texts to identifiers of Python and C, which differ by more than case."""
    taken: set[str] = set()

    def identifier(text: str) -> str:
        words = re.findall(r"[A-Za-z0-9]+", "".join(map(_spelt, text)))
        stem = re.sub(r"^(?![A-Za-z])", "f", "_".join(words)[:40])
        wishes = (stem + f"_{n}" * (n > 1) for n in count(1))
        name = next(wish for wish in wishes if wish.lower() not in taken)
        taken.add(name.lower())
        return name

    return identifier


def _spelt(character: str) -> str:
    """ν as nu, and é as e."""
    plain = unicodedata.normalize("NFKD", character)[0]
    greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(plain, ""))
    return greek[1].lower().replace("lamda", "lambda") if greek else plain
