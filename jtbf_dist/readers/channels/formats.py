"""Tells a channel file's format and hands the file to that format's reader.

The content decides and not the name, since a .mat file alone can have any of six formats.
"""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path

from numpy.lib import format as npy

from jtbf_dist.errors import InputError
from jtbf_dist.readers.archive import is_compressed, unpack
from jtbf_dist.readers.channels import hdf5_files, matlab_files, numpy_files, octave_text
from jtbf_dist.readers.channels.nested_variables import Node
from jtbf_dist.readers.channels.number_tables import read_matrix
from jtbf_dist.readers.channels.number_text import SplitTable, split_text
from jtbf_dist.readers.channels.variable import UNNAMED_VARIABLE, Origin, open_origin
from jtbf_dist.readers.tables.workbook import is_workbook, read_sheets
from jtbf_dist.system.input_file import decode, read_bytes

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FORMATS = "a .npy, .npz, .mat or HDF5 file, nor a table of numbers"


@dataclass(frozen=True)
class Workspace:
    """The variables of one file. Large arrays are listed, but not loaded yet."""

    variables: dict[str, Node]
    from_matlab: bool = False  # or from Octave: both drop trailing axes of size 1
    notes: list[str] = field(default_factory=list)
    # Only of Octave's HDF5: its datasets by path, such as H/value, with their axes as stored.
    raw_datasets: dict[str, Node] = field(default_factory=dict)


def read_workspace(path: Path) -> Workspace:
    """Return the variables of a file in any of the formats, or refuse it."""
    origin, kind = _unpacked(path)
    match kind:
        case "npy":
            return Workspace(numpy_files.list_npy(origin))
        case "npz":
            return Workspace(numpy_files.list_npz(origin))
        case "mat":
            return Workspace(matlab_files.list_mat(origin), from_matlab=True)
        case "mat73":
            return Workspace(hdf5_files.list_mat73(origin), from_matlab=True)
        case "hdf5":
            return _read_hdf5(origin)
    data = read_bytes(origin) if isinstance(origin, Path) else origin
    if kind == "workbook":
        sheets = read_sheets(data, unpack(data, str(path)), str(path))
        return _matrices({name: SplitTable(rows) for name, rows in sheets.items()}, path)
    return _read_text(decode(data, str(path)), path)


def _read_hdf5(origin: Origin) -> Workspace:
    datasets = hdf5_files.list_hdf5(origin)
    if not hdf5_files.is_from_octave(origin):
        return Workspace(datasets)
    return Workspace(hdf5_files.list_octave_hdf5(origin), from_matlab=True, raw_datasets=datasets)


def _read_text(text: str, path: Path) -> Workspace:
    if octave_text.RECORD_START.search(text[:2000]):
        return Workspace(octave_text.list_octave_text(text), from_matlab=True)
    is_binary = any(ord(letter) < 9 for letter in text.rstrip("\0")[:1000])
    return _matrices({} if is_binary else {UNNAMED_VARIABLE: split_text(text, str(path))}, path)


def stored_text(path: Path, name: str) -> str | None:
    """Return a text variable of a file in a format that jtbf exports, or None if there is none."""
    origin, kind = _unpacked(path)
    read = {"npz": numpy_files.npz_text, "mat": matlab_files.mat_text, "hdf5": hdf5_files.hdf5_text}
    return read[kind](origin, name) if kind in read else None


def _matrices(tables: dict[str, SplitTable], path: Path) -> Workspace:
    """Return a variable for each sheet or text that has numbers, or refuse a file with none."""
    variables: dict[str, Node] = {}
    notes = []
    for name, table in tables.items():
        if matrix := read_matrix(table, str(path)):
            variables[name], own_notes = matrix
            notes += own_notes
    if not variables:
        raise InputError(f"{path} is not {_FORMATS}. Save the channels in one of those forms.")
    return Workspace(variables, notes=list(dict.fromkeys(notes)))


def _unpacked(path: Path) -> tuple[Origin, str]:
    """Return the file, or the one file that it is an archive of, and the name of its format."""
    kind = _detect_format(path, path)
    if kind != "archive":
        return path, kind
    members = list(unpack(read_bytes(path), str(path)).values())
    if len(members) != 1 or (kind := _detect_format(members[0], path)) == "archive":
        raise InputError(f"{path} is an archive, but not of one channel file. Unpack it first.")
    return members[0], kind


def _detect_format(origin: Origin, path: Path) -> str:
    """Return "npy", "npz", "mat", "mat73", "hdf5", "workbook", "archive" or "text"."""
    with open_origin(origin) as file:
        start = file.read(4096 + len(_HDF5_SIGNATURE))
        names = zipfile.ZipFile(file).namelist() if start.startswith(b"PK") else []
    if start.startswith(npy.MAGIC_PREFIX):
        return "npy"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    if any(start.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "mat73" if start.startswith(b"MATLAB") else "hdf5"
    # From version 5 on, a MAT file's header ends in a mark of its byte order.
    if start[126:128] in (b"IM", b"MI") or (path.suffix.lower() == ".mat" and _is_mat4(start)):
        return "mat"
    if is_workbook(names):
        return "workbook"
    _refuse_other_formats(start, names, path)
    return "archive" if names or is_compressed(start) else "text"


def _is_mat4(start: bytes) -> bool:
    """Tell whether this may be MAT version 4, which starts with a small number, not a signature."""
    return b"\0\0" in start[:4] and not is_compressed(start) and b"#" not in start[:8]


def _refuse_other_formats(start: bytes, names: list[str], path: Path) -> None:
    """Refuse a known kind of file that cannot be read, by its first bytes or its zipped `names`."""
    if not start:
        cause = "is empty. Save or copy it again."
    elif start.startswith(b"version https://git-lfs"):
        cause = "is a Git LFS pointer, not the data. Fetch it with `git lfs pull`."
    elif start.startswith(b"Octave-1-"):
        cause = "is in Octave's binary format. Load it in Octave, and save it with `save -v7`."
    elif any(name.endswith("data.pkl") for name in names) or path.suffix in (".pt", ".pth"):
        load = f"torch.load({str(path)!r}, 'cpu', weights_only=True).numpy(force=True)"
        cause = _pickle_advice(path, "torch", load)
    elif start.startswith(b"\x80"):
        cause = _pickle_advice(path, "pickle", f"pickle.load(open({str(path)!r}, 'rb'))")
    else:
        return
    raise InputError(f"{path} {cause}")


def _pickle_advice(path: Path, module: str, load: str) -> str:
    return (
        "is a pickle, which can run code and is never read. If you trust it, convert it:\n"
        f"  python -c \"import numpy, {module}; numpy.save('{path.stem}.npy', {load})\""
    )
