"""`write_checkpoint` and `read_checkpoint`, on one process or on the ranks of `mpiexec`."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from formc.assembly.function import Function
from formc.distribution import IS_LAUNCHED, parallel
from formc.errors import FormcError
from formc.io.checkpoint import Kept, is_for_ranks, load, mesh_of, save
from formc.io.output import checked_path
from formc.language.terminals import Constant
from formc.mesh import Mesh
from formc.mesh.ranks import ALONE


def write_checkpoint(path: str | os.PathLike[str], /, **named: Kept) -> None:
    """Keep meshes, Functions and Constants, bit for bit, in one .npz file.

    >>> write_checkpoint("state.npz", u=u, t=t)

    A Function brings its mesh, with tags, curvature, periodicity and the state of refinement. An
    old file is replaced only when the new one is complete. With a distributed mesh all ranks must
    call this, and the one file is the same for any number of them.
    """
    file = checked_path(path, "write_checkpoint", ".npz")
    if not named:
        raise FormcError('There is nothing to keep. Give keywords: write_checkpoint("a.npz", u=u).')
    _check_kinds(named, "write_checkpoint")
    if any(mesh and mesh.ranks is not ALONE for mesh in map(mesh_of, named.values())):
        parallel().checkpoint.save(file, named)
    else:
        save(file, named)


def read_checkpoint(
    path: str | os.PathLike[str], /, *, distributed: bool | None = None
) -> dict[str, Kept]:
    """What `write_checkpoint` kept, by the same names.

    >>> state = read_checkpoint("state.npz")
    >>> u, t = state["u"], state["t"]

    Functions that shared a mesh share one again: `u.space.mesh()`. To go on with the objects of a
    script that has built the same mesh anew, use `u.assign(state["u"])`, which is exact too.

    Under `mpiexec`, meshes that were distributed are so again, over the present ranks, which must
    all call this. `distributed=True` does that for any file, and False gives whole meshes.
    """
    file = (
        Path(path)
        if isinstance(path, str | os.PathLike)
        else checked_path(path, "read_checkpoint", ".npz")
    )
    if distributed is None:
        has_ranks = IS_LAUNCHED or "formc.parallel" in sys.modules
        distributed = has_ranks and is_for_ranks(file)
    return parallel().checkpoint.load(file) if distributed else load(file)


def _check_kinds(named: Mapping[str, object], user: str) -> None:
    for key, thing in named.items():
        if not isinstance(thing, Mesh | Function | Constant):
            is_number = isinstance(thing, int | float | np.number | np.ndarray | list | tuple)
            hint = "Wrap numbers in Constant(...)." if is_number else "Interpolate an expression."
            raise FormcError(
                f"{user} keeps meshes, Functions and Constants, but {key} is a "
                f"{type(thing).__name__}. {hint}"
            )
