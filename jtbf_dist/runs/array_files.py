"""Named arrays written as .npz, .mat or HDF5, in bounded memory and in one step."""

from __future__ import annotations

import math
import shutil
import struct
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile, gettempdir
from typing import IO, Any

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.store.location import Location, Target, temporary_prefix
from jtbf_dist.system.file_locks import try_lock

_CHUNK_BYTES = 2**25
_MAX_MAT_BYTES = 2**31 - 2**10  # per variable


class Spool:
    """An array on disk, written and read in slices of its first axis.

    Unlike a memory map, it takes no more of this process's memory than one slice.
    """

    def __init__(self, file: IO[bytes], shape: tuple[int, ...], dtype: Any) -> None:
        self._file, self.shape, self.dtype = file, shape, np.dtype(dtype)
        self._row_bytes = math.prod(shape[1:]) * self.dtype.itemsize

    def __setitem__(self, rows: slice, values: Any) -> None:
        self._file.seek(rows.start * self._row_bytes)
        self._file.write(values.tobytes())

    def __getitem__(self, rows: slice) -> Any:
        self._file.seek(rows.start * self._row_bytes)
        data = self._file.read((rows.stop - rows.start) * self._row_bytes)
        return np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])


def array_file_at(file: Target, inputs: Iterable[Path] = ()) -> Location:
    location = Location.parse(file)
    if _suffix(location) not in _WRITERS:
        raise InputError(f"Cannot export to {location}. End the name with .npz or .mat, or .h5.")
    if location.is_local and Path(location.root).resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"{location} is an input of this run. Export to another name.")
    if location.is_local and Path(location.root).is_dir():
        raise InputError(f"{location} is a folder. Name a file.")
    return location


def check_fits(location: Location, largest_bytes: int) -> None:
    if _suffix(location) == ".mat" and largest_bytes > _MAX_MAT_BYTES:
        raise InputError(
            f"The channels take {largest_bytes / 1e9:.1f} GB, and a .mat file holds 2 GB per "
            "variable. Export to .h5, which MATLAB's h5read opens, or to .npz."
        )


@contextmanager
def spooling(location: Location) -> Iterator[Callable[[tuple[int, ...], Any], Spool]]:
    """Yields a maker of spools, which lie beside the file if that is on a local disk."""
    with location.explaining("write to"), ExitStack() as files:
        folder = _scratch_parent(location)
        yield lambda shape, dtype: Spool(
            files.enter_context(TemporaryFile(dir=folder)), shape, dtype
        )


def write_arrays(location: Location, variables: Mapping[str, Any]) -> None:
    """Each variable is a `Spool`, an array, a number or text."""
    arrays = {k: v if isinstance(v, Spool) else np.asarray(v) for k, v in variables.items()}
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
    if not location.is_local:
        return None
    (folder := Path(location.root).parent).mkdir(parents=True, exist_ok=True)
    return folder


def _chunks(array: Any) -> Iterator[tuple[Any, Any]]:
    """Each chunk's index along the first axis, and its values."""
    if not array.shape:
        yield (), array
        return
    step = max(1, _CHUNK_BYTES // (math.prod(array.shape[1:]) * array.dtype.itemsize))
    for start in range(0, array.shape[0], step):
        rows = slice(start, min(start + step, array.shape[0]))
        yield rows, array[rows]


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
            dtype = f"S{array.dtype.itemsize // 4}" if is_text else array.dtype
            dataset = file.create_dataset(name, array.shape, dtype)
            for rows, chunk in _chunks(array):
                dataset[rows] = chunk.astype(dtype, copy=False)


def _write_mat(path: Path, arrays: Mapping[str, Any]) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(
            file, {name: array for name, array in arrays.items() if not isinstance(array, Spool)}
        )
        for name, array in arrays.items():
            if isinstance(array, Spool):
                _append_mat_variable(file, name, array)


def _append_mat_variable(file: IO[bytes], name: str, array: Spool) -> None:
    """As version 5 of the MAT format has it. scipy would need the whole array in memory, twice."""
    kind, shape = array.dtype.kind, array.shape
    parts: list[Callable[[Any], Any]] = [np.real, np.imag] if kind == "c" else [np.asarray]
    if kind == "U":  # a matrix of letters, padded with spaces
        shape = (*shape, array.dtype.itemsize // 4)
        parts = [lambda text: np.maximum(text.view(np.uint32).reshape(len(text), -1), ord(" "))]
    # The array's class and flags, then its entries' type as MATLAB and as NumPy name it.
    flags, code, dtype = {"c": (0x806, 9, "f8"), "b": (0x209, 2, "u1"), "U": (4, 4, "u2")}.get(
        kind, (6, 9, "f8")
    )

    def element(code: int, data: bytes) -> bytes:
        return struct.pack("II", code, len(data)) + data + bytes(-len(data) % 8)

    head = element(6, struct.pack("II", flags, 0))
    head += element(5, struct.pack(f"{len(shape)}i", *shape)) + element(1, name.encode())
    entry_bytes = np.dtype(dtype).itemsize
    size = math.prod(shape) * entry_bytes
    file.write(struct.pack("II", 14, len(head) + len(parts) * (8 + size + -size % 8)) + head)
    for part in parts:
        file.write(struct.pack("II", code, size))
        start = file.tell()
        for rows, chunk in _chunks(array):
            # MATLAB's first axis runs fastest, so a chunk is a piece of every column.
            for number, column in enumerate(part(chunk).astype(dtype).T.reshape(-1, len(chunk))):
                file.seek(start + (number * shape[0] + rows.start) * entry_bytes)
                file.write(column.tobytes())
        file.seek(start + size)
        file.write(bytes(-size % 8))


_WRITERS = {".npz": _write_npz, ".mat": _write_mat, ".h5": _write_hdf5, ".hdf5": _write_hdf5}
