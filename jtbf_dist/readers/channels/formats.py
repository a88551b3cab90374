"""Telling a channel file's format by its content, since a .mat file can have any of six."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path

from jtbf_dist.errors import InputError
from jtbf_dist.readers.archive import is_compressed, unpack
from jtbf_dist.readers.channels import hdf5_files, matlab_files, numpy_files, octave_text
from jtbf_dist.readers.channels.table_files import read_matrix, text_rows
from jtbf_dist.readers.channels.variable import Origin, open_origin
from jtbf_dist.readers.channels.workspace import Node
from jtbf_dist.readers.tables.table import Row
from jtbf_dist.readers.tables.workbook import is_workbook, read_sheets
from jtbf_dist.system.input_file import decode, read_bytes

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FORMATS = "a .npy, .npz, .mat or HDF5 file, nor a table of numbers"


@dataclass(frozen=True)
class Workspace:
    variables: dict[str, Node]
    from_matlab: bool = False  # or from Octave: both drop trailing axes of size 1
    notes: list[str] = field(default_factory=list)
    # Of Octave's HDF5, the datasets with their axes reversed, by the names that release 1.0.0 used.
    as_stored: dict[str, Node] = field(default_factory=dict)


def read_workspace(path: Path) -> Workspace:
    origin, kind = _unpacked(path)
    if kind in ("npy", "npz"):
        return Workspace((numpy_files.list_npy if kind == "npy" else numpy_files.list_npz)(origin))
    if kind in ("mat", "mat73"):
        read = matlab_files.list_mat if kind == "mat" else hdf5_files.list_mat73
        return Workspace(read(origin), from_matlab=True)
    if kind == "hdf5":
        datasets = hdf5_files.list_hdf5(origin)
        if hdf5_files.is_from_octave(origin):
            return Workspace(hdf5_files.list_octave_hdf5(origin), True, as_stored=datasets)
        return Workspace(datasets)

    data = read_bytes(origin) if isinstance(origin, Path) else origin
    if kind == "workbook":
        return _matrices(read_sheets(data, unpack(data, str(path)), str(path)), path)
    text = decode(data, str(path))
    if octave_text.RECORD_START.search(text[:2000]):
        return Workspace(octave_text.list_octave_text(text), from_matlab=True)
    is_text = not any(ord(letter) < 9 for letter in text.rstrip("\0")[:1000])
    return _matrices(
        {numpy_files.NPY_VARIABLE: text_rows(text, str(path)) if is_text else []}, path
    )


def stored_text(path: Path, name: str) -> str | None:
    """A text variable, from the formats that jtbf writes."""
    origin, kind = _unpacked(path)
    read = {"npz": numpy_files.npz_text, "mat": matlab_files.mat_text, "hdf5": hdf5_files.hdf5_text}
    return read[kind](origin, name) if kind in read else None


def _matrices(tables: dict[str, list[Row]], path: Path) -> Workspace:
    found = {name: it for name, rows in tables.items() if (it := read_matrix(rows, str(path)))}
    if not found:
        raise InputError(f"{path} is not {_FORMATS}. Save the channels in one of those forms.")
    notes = dict.fromkeys(note for _, own in found.values() for note in own)
    return Workspace({name: variable for name, (variable, _) in found.items()}, notes=list(notes))


def _unpacked(path: Path) -> tuple[Origin, str]:
    kind = _kind(path, path)
    if kind != "archive":
        return path, kind
    members = list(unpack(read_bytes(path), str(path)).values())
    if len(members) != 1 or (kind := _kind(members[0], path)) == "archive":
        raise InputError(f"{path} is an archive, but not of one channel file. Unpack it first.")
    return members[0], kind


def _kind(origin: Origin, path: Path) -> str:
    with open_origin(origin) as file:
        start = file.read(4096 + len(_HDF5_SIGNATURE))
        names = zipfile.ZipFile(file).namelist() if start.startswith(b"PK") else []
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    if any(start.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "mat73" if start.startswith(b"MATLAB") else "hdf5"
    if start[126:128] in (b"IM", b"MI") or (path.suffix.lower() == ".mat" and _is_mat4(start)):
        return "mat"
    if is_workbook(names):
        return "workbook"
    _refuse_other_formats(start, names, path)
    return "archive" if names or is_compressed(start) else "text"


def _is_mat4(start: bytes) -> bool:
    """Version 4 has no signature: it starts with a small 32-bit number."""
    return b"\0\0" in start[:4] and not is_compressed(start) and b"#" not in start[:8]


def _refuse_other_formats(start: bytes, names: list[str], path: Path) -> None:
    is_torch = any(name.endswith("data.pkl") for name in names) or path.suffix in (".pt", ".pth")
    if not start:
        cause = "is empty. Save or copy it again."
    elif start.startswith(b"version https://git-lfs"):
        cause = "is a Git LFS pointer, not the data. Fetch it with `git lfs pull`."
    elif start.startswith(b"Octave-1-"):
        cause = "is in Octave's binary format. Load it in Octave, and save it with `save -v7`."
    elif is_torch or start.startswith(b"\x80"):
        load = f"torch.load({str(path)!r}, 'cpu', weights_only=True).numpy(force=True)"
        load = load if is_torch else f"pickle.load(open({str(path)!r}, 'rb'))"
        cause = (
            "is a pickle, which can run code and is never read. If you trust it, convert it:\n"
            f'  python -c "import numpy, {"torch" if is_torch else "pickle"}; '
            f"numpy.save('{path.stem}.npy', {load})\""
        )
    else:
        return
    raise InputError(f"{path} {cause}")
