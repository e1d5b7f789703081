"""Run-time settings, read from the environment unless set from Python."""

import os
from pathlib import Path

from formc.errors import FormcError

#: Assembly records the thread that owns each row in one byte.
MAX_THREADS = 255


class Settings:
    """The type of `formc.settings`. Assign `None` to return to the environment or the default.

    The environment is read when a setting is first needed.

    >>> settings.num_threads = 1      # FORMC_NUM_THREADS
    >>> settings.backend = "numpy"    # FORMC_BACKEND
    >>> settings.cache_dir = "cache"  # FORMC_CACHE_DIR
    """

    __slots__ = ("_backend", "_cache_dir", "_num_threads")

    def __init__(self) -> None:
        self._backend: str | None = None
        self._cache_dir: Path | None = None
        self._num_threads: int | None = None

    @property
    def backend(self) -> str:
        """What runs the kernels: "native" (the default) or "numpy"."""
        if self._backend is None:
            self._backend = _backend(os.environ.get("FORMC_BACKEND") or "native")
        return self._backend

    @backend.setter
    def backend(self, name: str | None) -> None:
        self._backend = None if name is None else _backend(name)

    @property
    def num_threads(self) -> int:
        """The most threads that assembly and the solvers use. The default is every usable core."""
        if self._num_threads is None:
            self._num_threads = _threads(os.environ.get("FORMC_NUM_THREADS") or _cores())
        return self._num_threads

    @num_threads.setter
    def num_threads(self, count: int | None) -> None:
        self._num_threads = None if count is None else _threads(count)

    @property
    def cache_dir(self) -> Path:
        """The folder of compiled kernels. The default is the user's cache folder."""
        if chosen := self._cache_dir or os.environ.get("FORMC_CACHE_DIR"):
            return Path(chosen).expanduser()
        import platformdirs

        return platformdirs.user_cache_path("formc")

    @cache_dir.setter
    def cache_dir(self, path: str | os.PathLike[str] | None) -> None:
        self._cache_dir = None if path is None else Path(path)

    def __repr__(self) -> str:
        return (
            f"Settings(backend={self.backend!r}, num_threads={self.num_threads}, "
            f"cache_dir={str(self.cache_dir)!r})"
        )


def _backend(name: str) -> str:
    if name not in ("native", "numpy"):
        raise FormcError(f"The backend (FORMC_BACKEND) is {name!r}; use 'native' or 'numpy'.")
    return name


def _threads(count: object) -> int:
    text = str(count).strip()
    if not text.isdecimal() or int(text) < 1:
        raise FormcError(
            f"The thread count (FORMC_NUM_THREADS) is {count!r}; use a whole number from 1 up."
        )
    return min(int(text), MAX_THREADS)


def _cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


settings = Settings()
