"""What the functions of one file share: reference bases, quadrature rules and helpers."""

import keyword
from collections.abc import Sequence

import numpy as np
import sympy

from formc.bessel import BESSEL
from formc.elements import Element
from formc.inspection.names import identifiers

_HELPERS = {
    "in_each_component": '''
def in_each_component(basis, *shape):
    """The basis of a vector or tensor space: each function times each unit tensor in turn."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([np.multiply.outer(unit, phi) for phi in basis for unit in units])
''',
    "among": '''
def among(basis, first, total):
    """A basis among all `total` local dofs, from number `first` on. The others are zero."""
    whole = np.zeros((total, *basis.shape[1:]))
    whole[first : first + len(basis)] = basis
    return whole
''',
    "reference_gradient": '''
def reference_gradient(f, X):
    """∂f/∂X along a new last axis. A complex step cancels nothing, so this is exact to rounding."""
    return np.stack([f(X + 1e-30j * e).imag / 1e-30 for e in np.eye(len(X))], axis=-1)
''',
    "sym": "def sym(A):\n    return (A + A.T) / 2",
    **{
        op: f"def {op}(nu, x):\n    from scipy.special import {name}\n\n    return {name}(nu, x)"
        for op, name in BESSEL.items()
    },
    "skew": "def skew(A):\n    return (A - A.T) / 2",
    "dev": "def dev(A):\n    return A - np.trace(A) / len(A) * np.eye(len(A))",
    "cofac": "def cofac(A):\n    return np.linalg.det(A) * np.linalg.inv(A).T",
}
_BUILT_IN = ("np", "math", "abs", "range", "zip", "len", "sum", "max", "float", *_HELPERS)


class Module:
    """The `definitions` at the top level of a file, each made when it is first asked for."""

    def __init__(self) -> None:
        self.definitions: dict[str, str] = {}
        self.imports = {"import numpy as np"}
        #: The variables of the kernels, which would hide a definition of the same name.
        self.variables: set[str] = set()
        self._names: dict[object, str] = {}

    def is_taken(self, name: str) -> bool:
        return name in self.definitions or name in _BUILT_IN or keyword.iskeyword(name)

    def helper(self, name: str) -> str:
        self.definitions.setdefault(name, _HELPERS[name].strip())
        return name

    def define(self, wish: str, text: str) -> str:
        """Add a definition in which NAME stands for its own name, and return that."""
        if text not in self._names:
            name = wish = identifiers()(wish)
            number = 1
            while self.is_taken(name) or name in self.variables:
                name = f"{wish}_{(number := number + 1)}"
            self._names[text], self.definitions[name] = name, text.replace("NAME", name)
        return self._names[text]

    def table(self, wish: str, comment: str, rows: np.ndarray) -> str:
        lines = "".join(f"    {row},\n" for row in rows.tolist())
        return self.define(wish, f"# {comment}\nNAME = np.array([\n{lines}])")

    def basis(self, element: Element, order: int) -> str:
        """A function from a reference point to the basis, or to its derivatives of some order."""
        if (element, order) not in self._names:
            self._names[element, order] = self._basis(element, order)
        return self._names[element, order]

    def _basis(self, element: Element, order: int) -> str:
        X = sympy.symbols(list("XYZ"[: element.cell.dim]))
        title = f"{element.name}{element.degree}"
        if element.is_sampled:
            points = self.table(
                "POINTS", f"The points of {title}", element.nodes @ element.cell.vertices
            )
            return self.define(
                f"{title} basis",
                'def NAME(point):\n    """Each is 1 at its own point, and 0 at the others."""\n'
                f"    return 1.0 * np.isclose({points}, point).all(axis=1)",
            )
        what = ("basis", "gradients", "hessians")[order] if order < 3 else f"derivatives {order}"
        axes = ["function", *["component"] * bool(element.value_shape), *["axis"] * order]
        functions = [list(f) if element.value_shape else f for f in element.basis()]
        rows = "".join(f"        {_derivatives(f, X, order)},\n" for f in functions)
        doc = f"The {what} of {title} on the reference {element.cell}: [{', '.join(axes)}]."
        return self.define(
            f"{title} {what}",
            "def NAME(point):\n"
            f'    """{doc}"""\n'
            f"    {', '.join(map(str, X))}{',' * (len(X) == 1)} = point\n"
            f"    return np.array([\n{rows}    ])",
        )


def _derivatives(f: sympy.Expr | list, X: Sequence[sympy.Symbol], order: int) -> str:
    if isinstance(f, list):
        return f"[{', '.join(_derivatives(entry, X, order) for entry in f)}]"
    if order:
        return _derivatives([f.diff(axis) for axis in X], X, order - 1)
    # A product along the axes of a box would grow long, and slowly, if it were multiplied out.
    return str(min(sympy.expand(f), f, key=sympy.count_ops) if sympy.count_ops(f) < 12 else f)
