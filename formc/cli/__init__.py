"""The `formc` command.

Each subcommand is a module with `add_command(subparsers)`, which sets `run` to a function of the
parsed arguments. That function returns the exit code, or None for success.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from formc import __version__
from formc.cli import cache, compile, demo, inspect, mesh, verify
from formc.errors import FormcError

COMMANDS = (demo, inspect, compile, verify, mesh, cache)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default that of this process, and return its exit code."""
    try:
        code = _run(argv)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left, as `head` does. Keep Python's last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (FormcError, OSError) as error:
        print("formc:", *map(str.strip, str(error).splitlines()), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return code


def _run(argv: Sequence[str] | None) -> int:
    parser = _Parser(
        prog="formc",
        description="A finite element form compiler that shows its work.",
        epilog="Run `formc COMMAND --help` to see what a command takes.",
    )
    parser.add_argument("--version", action="version", version=f"formc {__version__}")
    parser.set_defaults(run=lambda arguments: parser.print_help())
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in COMMANDS:
        command.add_command(subparsers)
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:  # after --help, --version or a usage error
        return int(stop.code or 0)
    return arguments.run(arguments) or 0
