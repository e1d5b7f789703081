"""Compiled kernels on disk. The cache is disposable: any trouble with it costs a recompile."""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from formc.settings import settings

#: The bound on the folder, so that it cannot fill a disk. Kernels unused for longest go first.
MAX_BYTES = 256 * 2**20
_ENTRY = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]+\.partial|\.kernel)")
_DIGEST = 32
_room: dict[Path, int] = {}


def key(*parts: object) -> str:
    """The name of the entry for something that these parts and formc's own code determine."""
    return hashlib.sha256(repr((_code_digest(), parts)).encode()).hexdigest()


def remembered(name: str, make: Callable[[], bytes]) -> bytes:
    """The content of an entry, which is made and stored if need be."""
    if (content := load(name)) is None:
        store(name, content := make())
    return content


def load(name: str) -> bytes | None:
    """The content of an entry, if it exists and is whole."""
    path = settings.cache_dir / f"{name}.kernel"
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if stored[:_DIGEST] != _checksum(name, stored[_DIGEST:]):
        return None
    with suppress(OSError):
        os.utime(path)  # eviction goes by last use
    return stored[_DIGEST:]


def store(name: str, content: bytes) -> None:
    """Write an entry under a private name and rename it, so no reader sees half of it."""
    folder = settings.cache_dir
    partial = folder / f"{name}.{os.urandom(8).hex()}.partial"
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial.write_bytes(_checksum(name, content) + content)
        partial.replace(folder / f"{name}.kernel")
        _evict(folder, _DIGEST + len(content))
    with suppress(OSError):
        partial.unlink(missing_ok=True)


def entries() -> list[tuple[Path, os.stat_result]]:
    """The files of the cache, least recently used first. Other files in its folder are not ours."""
    found = []
    with suppress(OSError), os.scandir(settings.cache_dir) as listing:
        for entry in listing:
            with suppress(OSError):
                if _ENTRY.fullmatch(entry.name):
                    found.append((Path(entry.path), entry.stat()))
    return sorted(found, key=lambda item: item[1].st_mtime)


def clear() -> None:
    for path, _ in entries():
        with suppress(OSError):
            path.unlink()


def _evict(folder: Path, added: int) -> None:
    """Keep within the limit. Listing a full cache takes longer than a compile, so do it rarely."""
    _room[folder] = _room.get(folder, 0) - added
    if _room[folder] >= 0:
        return
    listed = entries()
    size = sum(status.st_size for _, status in listed)
    goal = MAX_BYTES if size <= MAX_BYTES else 0.9 * MAX_BYTES
    for path, status in listed:
        if size > goal:
            path.unlink(missing_ok=True)
            size -= status.st_size
    _room[folder] = min(MAX_BYTES - size, MAX_BYTES // 20)  # other processes write here too


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@cache
def _code_digest() -> str:
    """Editors and file managers leave their own files among the modules, which do not count."""
    root, digest = Path(__file__).parent.parent, hashlib.sha256()
    for package in ("elements", "language", "compiler", "codegen"):
        for path in sorted((root / package).rglob("*.*")):
            names = path.relative_to(root).with_suffix("").parts
            if path.suffix in (".py", ".pyc", ".txt") and all(map(str.isidentifier, names)):
                with suppress(OSError):
                    digest.update(path.read_bytes())
    return digest.hexdigest()
