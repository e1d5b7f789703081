"""Strong forms as SymPy expressions, and as mathematics on a line."""

import math
import re
from collections import defaultdict
from collections.abc import Container, Sequence
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from formc.language.dag import Fold
from formc.language.degree import jet_degree
from formc.language.forms import Form, Integral
from formc.language.names import Names, Source
from formc.language.notation import Printer, latex_text, printable, with_where
from formc.language.scalars import Scalar, number
from formc.language.symbolic import sympy_number, to_sympy
from formc.verification.residual import Residual

#: Written out, an expression with more operations is not expanded, and with more parts it is long.
MAX_OPERATIONS = 1500
MAX_PRINTED = 250

_SIZES = {"diameter": "h", "volume": "|K|", "circumradius": "R", "facet_area": "|F|"}
_SIDES = {None: "", 0: "⁺", 1: "⁻"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Name(NamedTuple):
    """What a symbol stands for: a derivative along `axes` of a function of `variables`.

    SymPy knows it as `public`, if that is not the `base` that is printed.
    """

    base: str
    component: str = ""
    axes: str = ""
    side: str = ""
    variables: str = ""
    public: str = ""

    def text(self) -> str:
        prefix = {"": "", "Δ": "Δ"}.get(self.axes, f"∂{self.axes} ")
        index = (
            f"_{self.component}"
            if self.component.isalpha()
            else self.component.translate(_SUBSCRIPTS)
        )
        return prefix + self.base + index + self.side

    def latex(self) -> str:
        prefix = {"": "", "Δ": r"\Delta "}.get(self.axes, rf"\partial_{{{self.axes}}} ")
        side = {"⁺": "^+", "⁻": "^-"}.get(self.side, "")
        index = f"_{{{self.component}}}" if self.component else ""
        return f"{prefix}{{{latex_text(self.base)}}}{index}{side}"

    def sympy(self) -> Any:
        name = (self.public or self.base) + f"_{self.component}" * bool(self.component) + self.side
        if not self.variables:
            return sympy.Symbol(name)
        function = sympy.Function(name)(*map(sympy.Symbol, self.variables))
        return function.diff(*map(sympy.Symbol, self.axes)) if self.axes else function


class Notation:
    """Turns the scalars of one residual into SymPy, with a plain symbol for each derivative."""

    def __init__(self, residual: Residual, fields: Sequence[str] | None = None) -> None:
        self.residual, self.axes = residual, "xyz"[: residual.mesh.geometric_dimension]
        reserved = {*self.axes, "n", *_SIZES.values()}
        self._taken = {True: reserved, False: set(reserved)}
        self._bases: dict[tuple[object, bool], str] = {}
        self.fields = [self._unique(name, True) for name in fields or _field_names(residual)]
        self._taken[False].update(self.fields)
        # In SymPy, unnamed Constants and Functions are c0 and f0 whatever variables hold them.
        self._printers = {False: self._printer(False, _names(residual, self.fields))}
        self._printers[True] = self._printer(False, Names(variables=False))
        self._latex = self._printer(True, self._printers[False].names)
        self._names: dict[sympy.Symbol, Name] = {}
        self._unknowns: set[sympy.Symbol] = set()
        self._convert = to_sympy(self._terminal)
        self._size = Fold(lambda f, *sizes: 1 + sum(sizes))

    def printer(self, latex: bool) -> Printer:
        """A printer that knows the names in the whole form."""
        return self._latex if latex else self._printers[False]

    def _printer(self, latex: bool, names: Names) -> Printer:
        printer = Printer(latex, names)
        self.residual.written.text(printer)
        return printer

    def written(self, integrals: Sequence[Integral]) -> tuple[str, str] | None:
        """Some of the form's integrals as text and as LaTeX."""
        form = Form(tuple(integrals), (), None)
        text, latex = (form.explained(self.printer(latex)) for latex in (False, True))
        return (text, latex) if integrals else None

    def is_short(self, f: Scalar) -> bool:
        return self._size(f) <= MAX_OPERATIONS

    def length(self, f: Scalar) -> float:
        """How many products of the unknown and the test function a scalar has."""
        return len(self._factors(self.expression(f))) if self.is_short(f) else math.inf

    def expression(self, f: Scalar) -> sympy.Expr:
        """A scalar as a sum over the products of the unknown's derivatives."""
        plain = self._convert(f)
        return self._collected(_expanded(plain)) if self.is_short(f) else plain

    def difference(self, a: Scalar, b: Scalar, symbolic: Container[object]) -> sympy.Expr:
        """a - b without terms that are rounding. Constants that are not `symbolic` are numbers."""

        def terminal(f: Scalar) -> sympy.Expr:
            if f.op == "constant" and f.data[0] not in symbolic:
                return sympy_number(number(float(f.data[0].values.flat[f.data[1]])).data)
            is_void = f.op == "jet" and jet_degree(f.data) < 0 and not self.residual.is_unknown(f)
            return sympy.S.Zero if is_void else self._terminal(f)

        convert = to_sympy(terminal)
        if not self.is_short(a - b):
            return convert(a - b)
        left, right = _expanded(convert(a)), _expanded(convert(b))
        sizes = left.as_coefficients_dict()
        kept = (
            factor * term
            for term, factor in (left - right).as_coefficients_dict().items()
            if abs(factor) > 1e-14 * abs(sizes.get(term, 0))
        )
        return self._collected(sympy.Add(*kept))

    def public(self, expr: sympy.Expr) -> sympy.Expr:
        """An expression with SymPy's own functions and derivatives."""
        return expr.xreplace({symbol: name.sympy() for symbol, name in self._names.items()})

    def line(self, f: Scalar, latex: bool) -> str:
        """A scalar as text or LaTeX."""
        return self.show(self.expression(f), latex)

    def show(self, expr: sympy.Expr, latex: bool = False) -> str:
        """An expression as mathematics. A long one has names for its shared parts, listed below."""
        lines, where = self.lines([expr], latex)
        return with_where(lines[0], where, latex)

    def lines(self, exprs: Sequence[sympy.Expr], latex: bool) -> tuple[list[str], list[str]]:
        """A line for each expression, and equations for the names that they share, if any."""
        if not any(map(self.is_long, exprs)):
            return [self._line(self._gathered(expr), latex) for expr in exprs], []
        letter = next(c for c in "abcdegkmqs" if not any(t[0] == c for t in self._taken[False]))
        fresh = (self._symbol(Name(letter, str(n))) for n in count(1))
        parts, short = sympy.cse(list(exprs), fresh, order="none")
        where = [
            (" &= " if latex else " = ").join(self._line([side], latex) for side in pair)
            for pair in parts
        ]
        return [self._line([expr], latex) for expr in short], where

    def is_long(self, expr: sympy.Expr) -> bool:
        return next(islice(sympy.preorder_traversal(expr), MAX_PRINTED, None), None) is not None

    def _line(self, terms: Sequence[sympy.Expr], latex: bool) -> str:
        if latex:
            names = {symbol: name.latex() for symbol, name in self._names.items()}
            texts = [sympy.latex(term, symbol_names=names, order="none") for term in terms]
        else:
            texts = [_Text(self._names).line(term) for term in terms]
        return " + ".join(texts).replace("+ -", "- ").replace("-  ", "- ") or "0"

    def _terminal(self, f: Scalar) -> sympy.Expr:
        data, residual = f.data, self.residual
        if f.op == "geometry":
            along = "".join(self.axes[axis] for axis in data.derivative)
            if data.name == "x":
                return sympy.Symbol(self.axes[data.component] + _SIDES[data.side])
            if data.name == "normal":  # one normal, that of the "+" side
                normal = self._symbol(Name("n", self.axes[data.component], along))
                return normal * (-1) ** (data.side or 0)
            if data.name == "cell_normal":
                return self._symbol(Name("N", self.axes[data.component], along, _SIDES[data.side]))
            if data.name == "projection":  # onto the tangents of a curve or a surface
                pair = "".join(self.axes[i] for i in divmod(data.component, len(self.axes)))
                return self._symbol(Name("Π", pair, along, _SIDES[data.side]))
            return self._symbol(Name(_SIZES[data.name], side=_SIDES[data.side]))
        if f.op == "constant":
            shown, public = (self._base(data[0], is_public) for is_public in (False, True))
            return self._symbol(Name(shown, _index(data[1], data[0].values.shape), public=public))
        index = _index(data.component, data.source.fields[data.field].shape)
        axes, variables = "".join(self.axes[axis] for axis in data.derivative), self.axes
        if residual.is_unknown(f):
            base = public = self.fields[data.field]
            axes = "t" * residual.time_order(f) + axes
            variables += "t" * bool(residual.order)
        else:
            field = f"[{data.field}]" * (len(data.source.fields) > 1)
            base, public = (self._base(data.source, own) + field for own in (False, True))
            if own := self._printers[False].names.of_field(data.source, data.field):
                base = own
        symbol = self._symbol(Name(base, index, axes, _SIDES[data.side], variables, public))
        if residual.is_unknown(f) or data.source.is_argument:
            self._unknowns.add(symbol)
        return symbol

    def _symbol(self, name: Name) -> sympy.Expr:
        symbol = sympy.Symbol("\0".join(name))
        self._names[symbol] = name
        return symbol

    def _base(self, source: Source, is_public: bool) -> str:
        if (source, is_public) not in self._bases:
            name = "t" if source is self.residual.t.parameter and self.residual.order else None
            name = name or self._printers[is_public].name(source)
            self._bases[source, is_public] = self._unique(name, is_public)
        return self._bases[source, is_public]

    def _unique(self, name: str, is_public: bool) -> str:
        while name in self._taken[is_public]:
            name += "′"
        self._taken[is_public].add(name)
        return name

    def _factors(self, expr: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        factors: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
        for term in sympy.Add.make_args(expr):
            factor, product = term.as_independent(*self._unknowns, as_Add=False)
            factors[product] += factor
        return factors

    def _collected(self, expr: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(factor * product for product, factor in self._factors(expr).items()))

    def _gathered(self, expr: sympy.Expr) -> list[sympy.Expr]:
        """The terms of an expression: time derivatives first, then from the highest order down."""
        factors = self._factors(expr)
        normal = [self._symbol(Name("n", axis)) for axis in self.axes]
        patterns = [("n", list(self.axes), normal)]
        if len(self.axes) > 1:
            patterns.append(("Δ", [2 * axis for axis in self.axes], [1] * len(self.axes)))
        for symbol in sorted(expr.free_symbols & self._unknowns, key=str):
            name = self._names[symbol]
            for sign, axes, weights in patterns:
                if name.axes == axes[0]:
                    parts = [self._symbol(name._replace(axes=a)) for a in axes]
                    gathered = self._symbol(name._replace(axes=sign))
                    for product in [p for p in factors if p.has(symbol)]:
                        _gather(factors, product / symbol, parts, weights, gathered, normal)

        def rank(product: sympy.Expr) -> tuple:
            names = [self._names[s] for s in product.free_symbols if s in self._names]
            axes = [name.axes.replace("Δ", "xx") for name in names] or [""]
            return not any("t" in a for a in axes), -max(map(len, axes)), str(product)

        order = sorted((product for product in factors if factors[product] != 0), key=rank)
        return [self._product(factors[product], product) for product in order]

    def _product(self, factor: sympy.Expr, product: sympy.Expr) -> sympy.Expr:
        """factor × product with derivatives last, and long fractions as decimals."""
        both = sympy.factor_terms(factor), product
        parts = [part for expr in both for part in sympy.Mul.make_args(expr) if part != 1]

        def rank(part: sympy.Expr) -> tuple:
            name = self._names.get(part.as_base_exp()[0])
            return not part.is_number, part.has(*self._unknowns), len(name.axes) if name else 0

        decimals = {q: sympy.Float(q, 6) for e in both for q in e.atoms(sympy.Rational) if 12 % q.q}
        ordered = [part.xreplace(decimals) for part in sorted(parts, key=rank)]
        return sympy.Mul(*ordered, evaluate=False)


def _gather(
    factors: dict[sympy.Expr, sympy.Expr],
    rest: sympy.Expr,
    parts: list,
    weights: list,
    gathered: sympy.Expr,
    normal: list,
) -> None:
    """Write c rest Σ weights[i] parts[i] as c rest gathered, where the terms have that shape."""
    shares = [sympy.expand(factors.get(rest * part, 0) / w) for part, w in zip(parts, weights)]
    share = shares[0]
    if len(set(shares)) == 1 and share != 0 and not share.has(*normal) and not rest.has(*parts):
        for part in parts:
            del factors[rest * part]
        factors[rest * gathered] = share


class _Text(StrPrinter):
    def __init__(self, names: dict[sympy.Symbol, Name]) -> None:
        super().__init__({"order": "none", "full_prec": False})
        self.names = names

    def line(self, expr: sympy.Expr) -> str:
        text = re.sub(
            r"\*\*(\d+)(?![.\d])", lambda m: m[1].translate(_SUPERSCRIPTS), self._print(expr)
        )
        return text.replace("**", "^").replace("*", " ").replace("\0", "*")

    def _print_Symbol(self, symbol: sympy.Expr) -> str:
        return self.names[symbol].text().replace("*", "\0") if symbol in self.names else symbol.name

    def _print_Pow(self, power: sympy.Expr, rational: bool = False) -> str:
        if power.base in self.names and self.names[power.base].axes and power.exp != -1:
            return f"({self._print(power.base)})**{self.parenthesize(power.exp, 60)}"
        return super()._print_Pow(power, rational)

    def _print_Piecewise(self, cases: sympy.Expr) -> str:
        *first, last = cases.args
        parts = (f"{self._print(value)} if {self._print(test)} else " for value, test in first)
        return f"({''.join(parts)}{self._print(last.expr)})"

    def _print_Abs(self, size: sympy.Expr) -> str:
        return f"|{self._print(size.args[0])}|"

    def _print_log(self, logarithm: sympy.Expr) -> str:
        return f"ln({self._print(logarithm.args[0])})"

    def _print_Float(self, value: sympy.Expr) -> str:
        return f"{float(value):.6g}"

    def _print_Pi(self, value: sympy.Expr) -> str:
        return "π"


def _expanded(expr: sympy.Expr) -> sympy.Expr:
    """Multiply out products, but leave denominators and the insides of functions as they are."""
    closed = {
        part: sympy.Dummy()
        for part in expr.atoms(sympy.Pow, sympy.Function, sympy.Max, sympy.Min)
        if not (part.is_Pow and (part.base.is_Atom or part.exp.is_Integer and 0 < part.exp < 5))
    }
    return sympy.expand(expr.xreplace(closed)).xreplace({d: part for part, d in closed.items()})


def _names(residual: Residual, fields: Sequence[str]) -> Names:
    """Names by which the form's terms call the unknown, and the time, what the equations do."""
    names = Names()
    if residual.their_time is not None and not residual.their_time.name:
        names.call(residual.their_time.parameter, (), "t")
    if residual.source is not None and len(fields) == 1 and not residual.source.is_argument:
        names.call(residual.source, (), fields[0])
    if residual.source is not None and len(fields) > 1:
        tests = (letter for letter in "vqwrsabcdefgklm" if letter not in fields)
        for k, (field, test) in enumerate(zip(fields, tests)):
            names.call(residual.source, (k,), field)
            names.call(residual.test.source, (k,), test)
    return names


def _index(flat: int, shape: tuple[int, ...]) -> str:
    return "".join(map(str, np.unravel_index(flat, shape))) if shape else ""


def _field_names(residual: Residual) -> list[str]:
    """The name of the user's Function, or else u, with p for a scalar after a vector."""
    fields, name = residual.space.fields, getattr(residual.source, "name", None)
    if len(fields) == 1:
        return [printable(name or "u")]
    letters = "upwrs" if fields[0].shape and not fields[1].shape else "uwrs"
    return [letters[i] if i < len(letters) else f"u[{i}]" for i in range(len(fields))]
