"""What a channel file holds, whatever its format."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.network.channel_file import hdf5_files, matlab_files, numpy_files
from jtbf_dist.network.channel_file.variable import Array, Variable

SETTINGS_VARIABLE = "jtbf_settings"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAX_LISTED = 30


@dataclass(frozen=True)
class Contents:
    path: Path
    variables: dict[str, Variable]
    from_matlab: bool  # which drops trailing axes of size 1

    def find(self, name: str) -> Variable:
        name = name.strip().lstrip("/")
        if name not in self.variables:
            lowered = {known.lower(): known for known in self.variables}
            nearest = get_close_matches(name.lower(), lowered, n=1)
            hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
            raise self.question(f"There is no numeric variable {name!r}.{hint}")
        return self.variables[name]

    def read_whole(self, name: str) -> Array:
        variable = self.find(name)
        with reading(self.path):
            return variable.read((slice(None),) * len(variable.shape))

    def question(self, text: str) -> InputError:
        """An error that ends with the variables and their shapes, most axes first."""
        names = sorted(self.variables, key=lambda name: -len(self.variables[name].shape))
        lines = [f"  {name}  {self.variables[name].shape}" for name in names[:_MAX_LISTED]]
        if len(names) > _MAX_LISTED:
            lines.append(f"  and {len(names) - _MAX_LISTED} more")
        return InputError("\n".join([text, f"{self.path.name} holds:", *lines]))


def open_contents(path: Path) -> Contents:
    kind = _format(path)
    with reading(path):
        if kind in ("hdf5", "mat73"):
            variables = hdf5_files.list_hdf5(path, from_matlab=kind == "mat73")
        elif kind == "mat":
            variables = matlab_files.list_mat(path)
        else:
            variables = (numpy_files.list_npy if kind == "npy" else numpy_files.list_npz)(path)
    variables = {name: found for name, found in variables.items() if 0 not in found.shape}
    if not variables:
        raise InputError(
            f"{path} holds no numeric array. Pickled objects (dicts, ragged lists) are never "
            "read, as they can run code, and a cell array's entries must have one shape. "
            "Save the channels as one plain array, as in "
            "numpy.save('h.npy', h) or MATLAB's save('h.mat', 'h')."
        )
    return Contents(path, variables, from_matlab=kind in ("mat", "mat73"))


def stored_settings(path: Path) -> dict[str, Any]:
    """The settings that jtbf stores beside the channels. Other files have none."""
    read_text = {
        "npz": numpy_files.npz_text,
        "mat": matlab_files.mat_text,
        "hdf5": hdf5_files.hdf5_text,
    }.get(_format(path))
    with reading(path):
        return dict(json.loads((read_text and read_text(path, SETTINGS_VARIABLE)) or "{}"))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries answer a damaged file with errors of a dozen types."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path} does not fit in memory. Save it as .npy, HDF5 or MAT version 7.3, which "
            "are read in slices."
        ) from None
    except Exception as error:
        raise InputError(
            f"Cannot read {path}: it is damaged or cut short ({error}). Save or copy it again."
        ) from None


def _format(path: Path) -> str:
    """Told by the first bytes, since a .mat file can be either of two formats."""
    with reading(path), path.open("rb") as file:
        start = file.read(4096 + len(_HDF5_SIGNATURE))
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PK") and path.suffix.lower() not in (".pt", ".pth", ".xlsx"):
        return "npz"
    if any(start.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "mat73" if start.startswith(b"MATLAB") else "hdf5"
    if start[126:128] in (b"IM", b"MI") or (path.suffix.lower() == ".mat" and 0 in start[:4]):
        return "mat"
    cause = "is not a .npy, .npz, .mat or HDF5 file. Save the channels in one of those formats"
    if not start:
        cause = "is empty. Save or copy it again"
    elif start.startswith(b"version https://git-lfs"):
        cause = "is a Git LFS pointer, not the data. Fetch it with `git lfs pull`"
    elif start.startswith(b"# Created by Octave"):
        cause = "is in Octave's text format. Save it with `save -v7`"
    elif start.startswith(b"\x80") or path.suffix.lower() in (".pt", ".pth"):
        cause = "is a pickle, which can run code and is never read. Save the array with numpy.save"
    raise InputError(f"{path} {cause}.")
