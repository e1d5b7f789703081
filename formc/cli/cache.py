"""`formc cache`: show or empty the disk cache of compiled kernels."""

from argparse import Namespace, _SubParsersAction

from formc.codegen import cache
from formc.errors import FormcError
from formc.settings import settings


def add_command(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "cache",
        help="show or clear the cache of compiled kernels",
        description="Show or clear the cache of compiled kernels. Clearing is always safe: kernels "
        "are compiled again when needed. FORMC_CACHE_DIR chooses the folder.",
    )
    parser.add_argument(
        "action", nargs="?", choices=("show", "clear"), default="show", help="default: show"
    )
    parser.set_defaults(run=run)


def run(arguments: Namespace) -> None:
    folder, contents = settings.cache_dir, _contents()
    if arguments.action == "show":
        print(f"{folder}: {contents}, of at most {cache.MAX_BYTES // 2**20} MiB")
        return
    cache.clear()
    if cache.entries():
        raise FormcError(f"Could not remove {_contents()} from {folder}. Check its permissions.")
    print(f"Removed {contents} from {folder}")


def _contents() -> str:
    sizes = [status.st_size for _, status in cache.entries()]
    return f"{len(sizes)} kernel{'s' * (len(sizes) != 1)} ({sum(sizes) / 2**20:.2f} MiB)"
