"""A complex form, shown as the two real forms of its parts."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy

from formc.assembly.pairs import form_parts
from formc.compiler.program import Binding
from formc.errors import FormError
from formc.inspection.compiled import CompiledForm, CompiledInParts, compile_form
from formc.inspection.display import ElementMatrix
from formc.inspection.placement import Entries, Facet, Values
from formc.language.forms import Form
from formc.language.measures import Measure


class CompiledComplex(CompiledInParts):
    """Its `real` and `imag` are compiled forms. `element_matrix` puts the two together."""

    def __init__(self, form: Form) -> None:
        super().__init__(form, dict(zip(("real", "imag"), form_parts(form))))

    @property
    def real(self) -> CompiledForm:
        return self._parts["real"]

    @property
    def imag(self) -> CompiledForm:
        return self._parts["imag"]

    @property
    def measures(self) -> list[Measure]:
        return list(
            map(Measure, dict.fromkeys(integral.region for integral in self.form.integrals))
        )

    def __iter__(self) -> Iterator[CompiledForm]:
        form = self.form
        for measure in self.measures:
            own = tuple(i for i in form.integrals if i.region == measure.region)
            yield compile_form(Form(own, form.arguments, form.domain))

    def element_matrix(
        self,
        vertices: Entries | None = None,
        *,
        facet: Facet = None,
        point: Entries | None = None,
        values: Values | None = None,
    ) -> sympy.Matrix:
        if len(self.measures) > 1:
            raise FormError(
                "The form has one element matrix for each of its measures. Choose one by indexing "
                f"the compiled form with one of {self.measures}."
            )

        def matrix(part: CompiledForm) -> sympy.Matrix:
            own = values
            if isinstance(values, Mapping):  # A part may lack what only the other depends on.
                lacking = set(self.form.inputs()) - set(part.form.inputs())
                own = {
                    key: _stored(key, value)
                    for key, value in values.items()
                    if _storage(key) not in lacking
                }
            return part.element_matrix(vertices, facet=facet, point=point, values=own)

        return ElementMatrix.of_parts(*map(matrix, self._parts.values()))

    def _only(self, what: str, vertices: Entries | None = None) -> Binding:
        raise FormError(f"Each part of a complex form has its own {what}. Choose .real or .imag.")


def _stored(key: object, given: Entries) -> Entries:
    """The values of a complex Constant or Function as their two parts. Symbols count as real."""

    def parts(z: Entries) -> tuple[Entries, Entries]:
        if isinstance(z, sympy.Expr):
            real, imaginary = z.expand().as_independent(sympy.I, as_Add=True)
            return real, (imaginary / sympy.I).expand()
        return getattr(z, "real", z), getattr(z, "imag", 0)

    is_complex = getattr(key, "is_complex", False)
    return list(map(parts, np.ravel(np.array(given, object)))) if is_complex else given


def _storage(key: object) -> object:
    return getattr(key, "parameter", None) or getattr(key, "source", None)
