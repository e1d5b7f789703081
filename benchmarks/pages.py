"""Format measurements, and put them between the markers of a page of the manual."""

import argparse
import os
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def figure(value, digits=3):
    if value is None:
        return "–"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 10 ** (digits - 1) else f"{rounded:#.{digits}g}"


def table(header, rows):
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def hardware():
    info = Path("/proc/cpuinfo")
    cpu = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{cpu[1] if cpu else 'Unknown CPU'}, {os.cpu_count()} cores"


def write(page, name, text):
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    path, marked = ROOT / page, rf"(<!-- {name} -->\n).*?(<!-- end -->)"
    old = path.read_text("utf-8")
    path.write_text(re.sub(marked, lambda m: f"{m[1]}{text}\n{m[2]}", old, flags=re.S), "utf-8")


def main(description, page, *sections):
    """Print the sections that the command line names, each a function that returns its text.

    Returns the names of those that were written to the page.
    """
    names = [section.__name__ for section in sections]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(names)}; default all")
    parser.add_argument("--write", action="store_true", help=f"update {page}")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(names):
        parser.error(f"no section {', '.join(unknown)}")
    chosen = arguments.sections or names
    for name, section in zip(names, sections):
        if name in chosen:
            print(f"\n## {name}\n\n{(text := section())}", flush=True)
            if arguments.write:
                write(page, name, text)
    return chosen if arguments.write else []
