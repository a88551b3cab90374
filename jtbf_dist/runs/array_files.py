"""Writes named arrays to a .npz, .mat or HDF5 file, for `jtbf export` and `jtbf replay --export`.

The arrays may be larger than memory, and the file appears in one step, whole or not at all.
"""

import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile, gettempdir
from typing import Any

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.runs.disk_array import DiskArray, chunks, letter_count
from jtbf_dist.runs.mat_file import write_mat
from jtbf_dist.store.location import Location, Target, temporary_prefix
from jtbf_dist.system.file_locks import try_lock

_MAX_MAT_BYTES = 2**31 - 2**10  # per variable


def export_location(file: Target, inputs: Iterable[Path] = ()) -> Location:
    """Return where to export to. Refuses an unknown suffix, a folder, and any of `inputs`."""
    location = Location.parse(file)
    if _suffix(location) not in _WRITERS:
        raise InputError(f"Cannot export to {location}. End the name with .npz or .mat, or .h5.")
    if location.is_local and Path(location.root).resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"{location} is an input of this run. Export to another name.")
    if location.is_local and Path(location.root).is_dir():
        raise InputError(f"{location} is a folder. Name a file.")
    return location


def check_fits(location: Location, largest_bytes: int) -> None:
    """Raise InputError if the file's format cannot hold an array of this size."""
    if _suffix(location) == ".mat" and largest_bytes > _MAX_MAT_BYTES:
        raise InputError(
            f"The channels take {largest_bytes / 1e9:.1f} GB, and a .mat file holds 2 GB per "
            "variable. Export to .h5, which MATLAB's h5read opens, or to .npz."
        )


@contextmanager
def disk_arrays(location: Location) -> Iterator[Callable[[tuple[int, ...], Any], DiskArray]]:
    """Yield a function that makes a `DiskArray` from a shape and a type, for this export.

    The arrays last until the block ends. They lie beside the file if that is on a local disk.
    """
    with location.explaining("write to"), ExitStack() as files:
        folder = _scratch_parent(location)
        yield lambda shape, dtype: DiskArray(
            files.enter_context(TemporaryFile(dir=folder)), shape, dtype
        )


def write_arrays(location: Location, variables: Mapping[str, Any]) -> None:
    """Write the file in the format of its suffix. A variable is an array, a number or text."""
    arrays = {
        name: value if isinstance(value, DiskArray) else np.asarray(value)
        for name, value in variables.items()
    }
    with location.explaining("write to"), _temporary_file_for(location) as path:
        _WRITERS[_suffix(location)](path, arrays)
        if location.is_local:
            path.replace(location.root)
        else:
            location.upload(path)


@contextmanager
def _temporary_file_for(location: Location) -> Iterator[Path]:
    """Yield a path to write to, after deleting what killed exports to this file left behind.

    The path is in a folder of its own, beside a lock that shows whether its writer is alive.
    """
    parent = _scratch_parent(location) or Path(gettempdir())
    prefix = temporary_prefix(Path(location.root).name)
    for leftover in parent.glob(f"{prefix}*"):
        if not _is_locked(leftover / "lock"):
            shutil.rmtree(leftover, ignore_errors=True)  # follows no link
    with (
        TemporaryDirectory(prefix=prefix, dir=parent) as folder,
        Path(folder, "lock").open("w", encoding="ascii") as lock,
    ):
        try_lock(lock)
        yield Path(folder, "arrays")


def _is_locked(path: Path) -> bool:
    try:
        with path.open(encoding="ascii") as file:
            return try_lock(file, shared=True) is False
    except OSError:
        return False


def _suffix(location: Location) -> str:
    return Path(location.root).suffix.lower()


def _scratch_parent(location: Location) -> Path | None:
    """Create and return the file's folder; None for object storage."""
    if not location.is_local:
        return None
    folder = Path(location.root).parent
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                np.lib.format.write_array_header_1_0(member, header)
                for _, chunk in chunks(array):
                    member.write(chunk.tobytes())


def _write_hdf5(path: Path, arrays: Mapping[str, Any]) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            is_text = array.dtype.kind == "U"
            if is_text and not array.shape:
                file[name] = str(array)
                continue
            dtype = f"S{letter_count(array)}" if is_text else array.dtype
            dataset = file.create_dataset(name, array.shape, dtype)
            for rows, chunk in chunks(array):
                dataset[rows] = chunk.astype(dtype, copy=False)


_WRITERS = {".npz": _write_npz, ".mat": write_mat, ".h5": _write_hdf5, ".hdf5": _write_hdf5}
