"""Open the HDF5 files that MED, XDMF and Exodus keep their arrays in."""

from pathlib import Path
from typing import TYPE_CHECKING

from formc.errors import MeshError
from formc.mesh.formats.text import damaged

if TYPE_CHECKING:
    import h5py


def open_hdf5(file: Path) -> "h5py.File":
    import h5py

    if not file.is_file():
        raise MeshError(f"It needs the file {file}, which is not there. Keep the two together.")
    if not h5py.is_hdf5(file):
        raise MeshError(f"{file.name} is not an HDF5 file, as this format needs.")
    try:
        return h5py.File(file, "r", locking="best-effort")
    except BlockingIOError:
        raise MeshError(f"{file.name} is being written. Close it there first.") from None
    except OSError as error:
        if error.errno:
            raise
        damaged(f"HDF5 cannot open {file.name} ({error})")
