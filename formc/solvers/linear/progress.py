"""Show that a long solve is alive."""

import contextlib
import sys
from collections.abc import Callable, Iterator

#: Seconds before anything is shown.
DELAY = 1.0


@contextlib.contextmanager
def progress(name: str) -> Iterator[Callable[[], object]]:
    """Yield a function that counts an iteration. Only a terminal sees the count."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=name, unit=" iterations", delay=DELAY, leave=False) as bar:
        yield bar.update
