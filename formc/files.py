"""Write files so that a reader finds the old contents or the new, and never a part."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from formc.errors import FormcError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with its suffix, and rename it onto `path` on success.

    Missing folders are made. On any failure `path` stays as it was and nothing new is left; an
    `OSError` comes out as a `FormcError`.
    """
    target = Path(os.path.realpath(path))  # write through a link, as `open` does
    temporary = target.parent / f".formc-{os.urandom(6).hex()}{Path(path).suffix}"
    new_folders = [folder for folder in target.parents if not os.path.exists(folder)]
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary
        with suppress(OSError):  # there may be no old file, or no permissions on this file system
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except BaseException as error:
        with suppress(OSError):
            temporary.unlink()
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()
        if isinstance(error, OSError):
            raise FormcError(
                f"Cannot write {os.fspath(path)}: {error.strerror or error}. Give the name of a "
                "file in a folder that you may write to and that has room for it."
            ) from error
        raise
