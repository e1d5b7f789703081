"""What keeps formc working through Ctrl-C, threads and fork."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, wraps
from importlib import import_module
from types import FrameType
from typing import Literal, ParamSpec, TypeVar

from formc.errors import FormcWarning

P = ParamSpec("P")
T = TypeVar("T")

_IMPORTED_LATE = {"h5py", "matplotlib", "meshio", "psutil", "rslab", "scipy", "sympy", "tqdm"}


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Python raises it in the main thread alone."""
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if is_main else None
    if not callable(handler):
        yield
        return
    pressed: list[FrameType | None] = []
    signal.signal(signal.SIGINT, lambda _, frame: pressed.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(signal.SIGINT, pressed.pop())


@contextmanager
def own_warnings(action: Literal["ignore", "error"]) -> Iterator[None]:
    """Ignore or raise the FormcWarnings of this thread.

    `warnings.catch_warnings` acts on all threads, and two that overlap leave its filter for good.
    """
    thread = threading.get_ident()

    class InThisThread(type):
        def __subclasscheck__(cls, category: type) -> bool:
            return threading.get_ident() == thread and issubclass(category, FormcWarning)

    marker = InThisThread("Marker", (Warning,), {})
    try:
        warnings.simplefilter(action, marker)  # type: ignore[arg-type]
        yield
    finally:
        with suppress(ValueError):
            warnings.filters.remove((action, None, marker, None, 0))  # type: ignore[attr-defined]


def after_fork(reset: Callable[[], object]) -> None:
    """Call `reset` in each forked child, in which all other threads are gone."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


def lasting_lock(finish_first: bool = False) -> threading.RLock:
    """A lock for the life of the process, which a forked child finds free.

    With `finish_first`, a fork waits for the holder, whose work a child must not see half done.
    """
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        after_fork(lock._at_fork_reinit)  # type: ignore[attr-defined]
        if finish_first:
            os.register_at_fork(before=lock.acquire, after_in_parent=lock.release)
    return lock


def made_once(function: Callable[P, T]) -> Callable[P, T]:
    """As `functools.cache`, but threads that ask at the same time get one object too."""
    remembered, lock = cache(function), lasting_lock()

    def locked(*arguments: P.args, **options: P.kwargs) -> T:
        with lock:
            return remembered(*arguments, **options)  # type: ignore[arg-type]

    # Only those who miss the outer cache pay for the lock.
    return wraps(function)(cache(locked))  # type: ignore[return-value]


def _free_cached_properties() -> None:
    """Before Python 3.12, each cached_property holds one lock for all instances while it works."""
    modules = [m for name, m in list(sys.modules.items()) if name.partition(".")[0] == "formc"]
    classes = {
        c for m in modules for c in getattr(m, "__dict__", {}).values() if isinstance(c, type)
    }
    for member in (member for c in classes for member in vars(c).values()):
        if isinstance(member, cached_property):
            member.lock = threading.RLock()  # type: ignore[attr-defined]


def _finish_imports() -> None:
    """Wait for libraries that other threads are loading, for which a child would wait for ever."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in _IMPORTED_LATE:
            spec = getattr(module, "__spec__", None)
            if getattr(spec, "_initializing", False):
                import_module(name)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_imports)
if sys.version_info < (3, 12):
    after_fork(_free_cached_properties)


@contextmanager
def collection_paused() -> Iterator[None]:
    """For imports, whose objects all last: searching them for cycles takes a fifth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # This makes them old without a search.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
