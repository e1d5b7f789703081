"""`formc compile`: write the kernels of the forms in a Python file."""

import sys
from argparse import Namespace, _SubParsersAction
from pathlib import Path

from formc.cli.loading import add_form_arguments, compile_forms
from formc.errors import FormcError
from formc.files import atomic_write
from formc.inspection.compiled import joint_source
from formc.inspection.source import LANGUAGES

SUFFIXES = {".py": "numpy", ".c": "c", ".h": "c", ".ll": "llvm", ".s": "asm", ".asm": "asm"}


def add_command(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "compile",
        help="write the kernels of a file's forms as NumPy, C, LLVM or assembly",
        description="Write the kernels of the forms that a Python file defines: one function for "
        "each form and measure, such as a_dx. Textbook code, NumPy and C stand alone; llvm and "
        "asm show what formc runs on this machine.",
        epilog="Example: formc compile forms.py --form a -o stiffness.c",
    )
    add_form_arguments(parser)
    parser.add_argument(
        "-l", "--language", choices=LANGUAGES, help="default: by the output's suffix, or numpy"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> None:
    output = None if arguments.output in (None, "-") else Path(arguments.output)
    language = arguments.language or SUFFIXES.get(output.suffix.lower() if output else "", "numpy")
    forms = compile_forms(arguments.file, arguments.form)
    if output and output.exists() and output.samefile(arguments.file):
        raise FormcError(f"-o {output} would overwrite the forms. Give another name.")
    text = joint_source(forms, language)
    if output is None:
        encoding = sys.stdout.encoding or "utf-8"  # Python reads the escapes back as the symbols
        print(text.encode(encoding, "backslashreplace").decode(encoding), end="")
        return
    with atomic_write(output) as temporary:
        temporary.write_text(text, "utf-8", newline="\n")
