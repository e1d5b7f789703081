"""`formc inspect`: report on the forms in a Python file, and show their element matrices."""

from argparse import ArgumentTypeError, Namespace, _SubParsersAction
from fractions import Fraction

from formc.cli.loading import add_form_arguments, compile_forms
from formc.errors import FormcError
from formc.inspection.compiled import CompiledEvolution, CompiledForm
from formc.language.spaces import leading_chart
from formc.language.terminals import check_domain


def add_command(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "inspect",
        help="show how a file's forms are integrated, and their exact element matrices",
        description="Show how each form that a Python file defines is integrated: exactly or by "
        "quadrature and why, with degrees, shapes and flops.",
        epilog='Example: formc inspect forms.py --form a --vertices "0,0 1,0 0,1/2"',
    )
    add_form_arguments(parser)
    parser.add_argument("--basis", action="store_true", help="also list the dofs and the basis")
    parser.add_argument(
        "--matrix", action="store_true", help="also show the exact element matrix of each measure"
    )
    parser.add_argument(
        "--vertices",
        type=_vertices,
        metavar='"X,Y X,Y ..."',
        help="show that matrix on this cell, not in symbols; for dS, the two cells in turn",
    )
    parser.add_argument(
        "--facet",
        type=int,
        metavar="N",
        help="the facet for ds, and for dS in symbols; a triangle's facets 0, 1, 2 are its edges "
        "0-1, 0-2, 1-2 (default: 0)",
    )
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> None:
    matrices = arguments.matrix or arguments.vertices or arguments.facet is not None
    failures = []
    for k, (name, compiled) in enumerate(compile_forms(arguments.file, arguments.form).items()):
        print("\n" * bool(k) + f"{name} = {compiled}")
        if arguments.basis and compiled.form.rank:
            corners = arguments.vertices and arguments.vertices[: _corners(compiled)]
            print(f"\nBasis of the test space:\n{compiled.basis(corners)}")
        for part in compiled if matrices else ():
            try:
                of = f"{part.form}\n" * isinstance(compiled, CompiledEvolution)
                print(f"\n{of}{_matrix(part, arguments.vertices, arguments.facet)}")
            except FormcError as error:  # one source term with a sine must not hide the rest
                print(f"\n{part.measures[0]}: no exact matrix. {error}")
                failures.append(f"form {name}: {error}")
    if failures:
        raise FormcError(failures[0])


def _corners(compiled: CompiledForm) -> int:
    return leading_chart(check_domain(compiled.form.domain, "inspect")).cell.num_vertices


def _matrix(part: CompiledForm, vertices: list | None, facet: int | None) -> str:
    (measure,), corners = part.measures, _corners(part)
    kind, title = measure.region.kind, str(measure)
    two_cells = vertices is not None and len(vertices) == 2 * corners
    if vertices and kind == "interior_facet":
        if not two_cells:
            raise FormcError(f"dS needs {2 * corners} vertices, of the '+' and the '-' cell.")
        return f"{title}:\n{part.element_matrix([vertices[:corners], vertices[corners:]])}"
    facet = (facet or 0) if kind.endswith("facet") else None
    title += f" on facet {facet}" * (facet is not None)
    own = vertices[:corners] if vertices and two_cells else vertices
    return f"{title}:\n{part.element_matrix(own, facet=facet)}"


def _vertices(text: str) -> list[list[Fraction]]:
    try:
        return [[Fraction(x) for x in vertex.split(",")] for vertex in text.split() or [""]]
    except (ValueError, ZeroDivisionError):
        raise ArgumentTypeError(
            f'{text!r} is not a list of points such as "0,0 1,0 0.5,1/3"'
        ) from None
