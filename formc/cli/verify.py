"""`formc verify`: run the verifications in a Python file."""

import inspect
from argparse import Namespace, _SubParsersAction
from typing import Any

from formc.cli.loading import load_namespace
from formc.errors import FormcError
from formc.verification.report import VerificationReport
from formc.verification.study import ConvergenceStudy
from formc.verification.verify import recording, verify


def add_command(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "verify",
        help="verify the forms in a Python file by manufactured solutions",
        description="Run a Python file, print the report of each call of verify in it, and exit "
        "with 1 if any fails. A file that makes no such call defines the arguments as variables: "
        "the form a or F, exact, and any of pde, dirichlet, flux and the others.",
    )
    parser.add_argument("file", metavar="FILE", help="a Python file")
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> int:
    with recording() as reports:
        try:
            namespace = load_namespace(arguments.file)
        except FormcError:  # such as a failed `assert verify(...)`, which its report explains
            for report in reports:
                print(report, end="\n\n")
            raise
    studies = [s for s in namespace.values() if isinstance(s, ConvergenceStudy) and s.expected]
    results = [*reports, *studies] or [_from_variables(namespace, arguments.file)]
    print(*results, sep="\n\n")
    if len(results) > 1:
        print(f"\n{sum(map(bool, results))} of {len(results)} passed.")
    return 0 if all(results) else 1


def _from_variables(namespace: dict[str, Any], file: str) -> VerificationReport:
    form = namespace.get("a", namespace.get("F"))
    if form is None or "exact" not in namespace:
        raise FormcError(
            f"{file} has nothing to verify. Call verify(...) at its top level, or define the form "
            "as a or F and its solution as exact."
        )
    names = list(inspect.signature(verify).parameters)[1:]
    return verify(form, **{name: namespace[name] for name in names if name in namespace})
