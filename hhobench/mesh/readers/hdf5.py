"""Opening HDF5 files, and reading the arrays of HDF5 and netCDF within the limit on unpacking."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.errors import InputError
from hhobench.mesh.limits import UNPACKING_LIMIT, most_unpacked
from hhobench.mesh.readers.text import decoded


def opened(path: Path) -> Any:
    """An HDF5 file. Data that it keeps in other files is refused, since those would not be in the mesh's key."""
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError(f"{path.name} is not an HDF5 file.")
    names: list[bytes] = []
    try:
        file = h5py.File(path, "r")
        file.id.links.visit(names.append)
        kinds = {name: file.id.links.get_info(name).type for name in names}
        items = {name: file[name] for name, kind in kinds.items() if kind == h5py.h5l.TYPE_HARD}
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path.name} is truncated or damaged (HDF5 says: {error.args[-1]}).") from None
    for name, kind in kinds.items():
        item = items.get(name)
        if kind == h5py.h5l.TYPE_EXTERNAL or (
            isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
        ):
            raise InputError(
                f"{decoded(name)!r} links to another file, which is not supported. Save it all in one file."
            )
    return file


class Budget:
    """Reads whole datasets, and raises once they add up to more than the files may unpack to."""

    def __init__(self, *files: Path) -> None:
        self.left = most_unpacked(sum(file.stat().st_size for file in files))

    def spend(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise InputError(f"it unpacks to more than {UNPACKING_LIMIT}.")

    def read(self, dataset: Any) -> NDArray[Any]:
        self.spend(8 * math.prod(dataset.shape))
        return np.asarray(dataset[...])


def names_in(table: NDArray[Any]) -> list[str]:
    """The names in a table that has a row of characters for each."""
    return (
        [decoded(row.tobytes().partition(b"\0")[0]).strip() for row in table.reshape(len(table), -1)]
        if table.size
        else []
    )
