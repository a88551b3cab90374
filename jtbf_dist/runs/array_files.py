"""Writes named arrays to a .npz, .mat or HDF5 file, for `jtbf export` and `jtbf replay --export`.

The arrays may be larger than memory, and the file appears in one step, whole or not at all.
"""

import math
import shutil
import struct
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile, gettempdir
from typing import IO, Any, NamedTuple

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.store.location import Location, Target, temporary_prefix
from jtbf_dist.system.file_locks import try_lock

_CHUNK_BYTES = 2**25
_MAX_MAT_BYTES = 2**31 - 2**10  # per variable


class _MatType(NamedTuple):
    """How version 5 of the MAT format stores one kind of array."""

    class_and_flags: int
    data_type: int  # of its entries
    dtype: str  # the same type, as numpy names it


# The format's codes for data types, array classes and flags.
_MI_INT8, _MI_UINT8, _MI_UINT16, _MI_INT32, _MI_UINT32 = 1, 2, 4, 5, 6
_MI_DOUBLE, _MI_MATRIX = 9, 14
_MX_CHAR, _MX_DOUBLE, _MX_UINT8 = 4, 6, 9
_IS_LOGICAL, _IS_COMPLEX = 0x200, 0x800
_MAT_REAL = _MatType(_MX_DOUBLE, _MI_DOUBLE, "f8")
_MAT_TYPES = {  # by numpy's kind; all other kinds are stored as real
    "c": _MatType(_MX_DOUBLE | _IS_COMPLEX, _MI_DOUBLE, "f8"),
    "b": _MatType(_MX_UINT8 | _IS_LOGICAL, _MI_UINT8, "u1"),
    "U": _MatType(_MX_CHAR, _MI_UINT16, "u2"),
}
_MAT_TAG = struct.Struct("II")  # before each element: its data type, and its size in bytes


class DiskArray:
    """An array on disk, written and read in slices of its first axis.

    Unlike a memory map, it takes no more of this process's memory than one slice.
    """

    def __init__(self, file: IO[bytes], shape: tuple[int, ...], dtype: Any) -> None:
        self._file = file
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._row_bytes = math.prod(shape[1:]) * self.dtype.itemsize

    def __setitem__(self, rows: slice, values: Any) -> None:
        self._file.seek(rows.start * self._row_bytes)
        self._file.write(values.tobytes())

    def __getitem__(self, rows: slice) -> Any:
        self._file.seek(rows.start * self._row_bytes)
        data = self._file.read((rows.stop - rows.start) * self._row_bytes)
        return np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])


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


def _chunks(array: Any) -> Iterator[tuple[Any, Any]]:
    """Yield an array in pieces that fit in memory: each one's index and its values."""
    if not array.shape:
        yield (), array
        return
    step = max(1, _CHUNK_BYTES // (math.prod(array.shape[1:]) * array.dtype.itemsize))
    for start in range(0, array.shape[0], step):
        rows = slice(start, min(start + step, array.shape[0]))
        yield rows, array[rows]


def _letters(array: Any) -> int:
    """Return the length of the longest text that an array of texts can hold."""
    return int(array.dtype.itemsize // np.dtype("U1").itemsize)


def _write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                np.lib.format.write_array_header_1_0(member, header)
                for _, chunk in _chunks(array):
                    member.write(chunk.tobytes())


def _write_hdf5(path: Path, arrays: Mapping[str, Any]) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            is_text = array.dtype.kind == "U"
            if is_text and not array.shape:
                file[name] = str(array)
                continue
            dtype = f"S{_letters(array)}" if is_text else array.dtype
            dataset = file.create_dataset(name, array.shape, dtype)
            for rows, chunk in _chunks(array):
                dataset[rows] = chunk.astype(dtype, copy=False)


def _write_mat(path: Path, arrays: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(
            file,
            {name: array for name, array in arrays.items() if not isinstance(array, DiskArray)},
        )
        for name, array in arrays.items():
            if isinstance(array, DiskArray):
                _append_mat_variable(file, name, array)


def _append_mat_variable(file: IO[bytes], name: str, array: DiskArray) -> None:
    """Add an array to a MAT file piece by piece. scipy would need all of it in memory, twice.

    A variable is one matrix element, which holds elements for its flags, shape and name, and then
    its entries: for a complex array all real parts, and then all imaginary parts.
    """
    shape = array.shape
    # The functions that take each stored component out of a piece of the array.
    components: list[Callable[[Any], Any]] = [np.asarray]
    if array.dtype.kind == "c":
        components = [np.real, np.imag]
    elif array.dtype.kind == "U":
        shape = (*shape, _letters(array))
        components = [_padded_letter_codes]
    mat_type = _MAT_TYPES.get(array.dtype.kind, _MAT_REAL)
    entry_bytes = np.dtype(mat_type.dtype).itemsize
    data_bytes = math.prod(shape) * entry_bytes
    header = (
        _mat_element(_MI_UINT32, struct.pack("II", mat_type.class_and_flags, 0))
        + _mat_element(_MI_INT32, struct.pack(f"{len(shape)}i", *shape))
        + _mat_element(_MI_INT8, name.encode())
    )
    component_bytes = _MAT_TAG.size + data_bytes + len(_mat_padding(data_bytes))
    file.write(_MAT_TAG.pack(_MI_MATRIX, len(header) + len(components) * component_bytes) + header)
    for component in components:
        file.write(_MAT_TAG.pack(mat_type.data_type, data_bytes))
        start = file.tell()
        for rows, chunk in _chunks(array):
            # MATLAB stores entry (row, column) at column * shape[0] + row, where `column` counts
            # through all further axes. So a chunk of rows is a piece of every column.
            columns = component(chunk).astype(mat_type.dtype).T.reshape(-1, len(chunk))
            for number, column in enumerate(columns):
                file.seek(start + (number * shape[0] + rows.start) * entry_bytes)
                file.write(column.tobytes())
        file.seek(start + data_bytes)
        file.write(_mat_padding(data_bytes))


def _padded_letter_codes(texts: Any) -> Any:
    """Return texts as a (text, letter) matrix of character codes, padded with spaces."""
    # numpy pads with the code 0, which the maximum turns into a space.
    return np.maximum(texts.view(np.uint32).reshape(len(texts), -1), ord(" "))


def _mat_element(data_type: int, data: bytes) -> bytes:
    return _MAT_TAG.pack(data_type, len(data)) + data + _mat_padding(len(data))


def _mat_padding(size_bytes: int) -> bytes:
    """Return the zeros that fill an element up to a multiple of 8 bytes."""
    return bytes(-size_bytes % 8)


_WRITERS = {".npz": _write_npz, ".mat": _write_mat, ".h5": _write_hdf5, ".hdf5": _write_hdf5}
