"""Opens one or several channel files, of any format, and looks up their variables by name.

Variables may nest, as in MATLAB's structs. A *leaf* is what is at the bottom: a `Variable`, which
is an array that is read on demand, or an `Unreadable`, which says why it is not one.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.formats import read_workspace, stored_text
from jtbf_dist.readers.channels.nested_variables import (
    Leaves,
    Unreadable,
    leaves,
    resolve_subscripts,
)
from jtbf_dist.readers.channels.variable import Array, Box, Variable, stack
from jtbf_dist.system.input_file import InputFile, in_natural_order

SETTINGS_VARIABLE = "jtbf_settings"  # the JSON text that jtbf's own exports carry
_MAX_LISTED = 30  # variables in a message


class Contents:
    """The variables of a channel file.

    Several files act as one, in which each variable has a new first axis that counts the files.
    """

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.name = paths[0].name
        if len(paths) > 1:
            self.name = f"the {len(paths):,} files {paths[0].name} to {paths[-1].name}"
        self._workspaces = []  # the variables of each file
        for path in paths:
            with _explaining_errors(path):
                self._workspaces.append(read_workspace(path))
        self.from_matlab = all(workspace.from_matlab for workspace in self._workspaces)
        self.notes = list(dict.fromkeys(note for it in self._workspaces for note in it.notes))
        self.is_octave_hdf5 = any(workspace.raw_datasets for workspace in self._workspaces)

    @cached_property
    def listing(self) -> Leaves:
        """Every array by its full name, such as `data.H`, and whatever cannot be read."""
        per_file = [
            {name.removeprefix("."): leaf for name, leaf in leaves(workspace.variables).items()}
            for workspace in self._workspaces
        ]
        if len(per_file) > 1 and all(len(found) == 1 for found in per_file):
            # Files of one array each may name it H1, H2 and so on. The first name stands for all.
            [first_name] = per_file[0]
            per_file = [{first_name: leaf} for found in per_file for leaf in found.values()]
        names = dict.fromkeys(name for found in per_file for name in found)
        return {name: self._across_files([found.get(name) for found in per_file]) for name in names}

    def find(self, name: str) -> Variable:
        """Return the array of this name, which may be like `H{2}`, or refuse the name."""
        name = name.strip().lstrip("/")
        found = self._look_up(name)
        if isinstance(found, Unreadable):
            raise self.error_with_listing(f"{name} cannot be read: {found.reason}.")
        if found is None:
            lowered = {known.lower(): known for known in self.listing}
            nearest = get_close_matches(name.lower(), lowered, n=1)
            hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
            raise self.error_with_listing(f"There is no numeric variable {name!r}.{hint}")
        return found

    def has(self, name: str) -> bool:
        """Tell whether there is a readable array of this name."""
        return isinstance(self._look_up(name), Variable)

    def matching(self, pattern: str) -> list[str]:
        """Return the names that match a pattern with `*`, bs2 before bs10, or else the pattern."""
        wanted = re.compile(".*".join(map(re.escape, pattern.lstrip("/").split("*"))))
        return in_natural_order(list(filter(wanted.fullmatch, self.listing))) or [pattern]

    def read_shared(self, name: str) -> Array:
        """Return the whole of a small variable, which must be the same in every file."""
        whole = self.find(name).read_whole()
        if len(self.paths) == 1:
            return whole
        if (whole != whole[0]).any():
            raise InputError(f"{name} differs between {self.name}. Give its value as a flag.")
        shared: Array = whole[0]
        return shared

    def error_with_listing(self, text: str) -> InputError:
        """Return an error of this text, and then the variables and their shapes to choose from."""
        most_axes_first = sorted(self.listing.items(), key=lambda item: -_axis_count(item[1]))
        lines = [f"  {name}  {_described(leaf)}" for name, leaf in most_axes_first[:_MAX_LISTED]]
        if len(self.listing) > _MAX_LISTED:
            lines.append(f"  and {len(self.listing) - _MAX_LISTED} more")
        if len(self.paths) == 1:
            heading = f"{self.name} holds:"
        else:
            heading = f"With a first axis that counts them, {self.name} hold:"
        return InputError("\n".join([text, heading, *lines, *self.notes]))

    def _look_up(self, name: str) -> Variable | Unreadable | None:
        """Find a listed name, an HDF5 path in a file of Octave's, or a name like `H{2}`."""
        if name in self.listing:
            return self.listing[name]
        per_file = []
        for workspace in self._workspaces:
            dataset = leaves(workspace.raw_datasets.get(name)).get("")  # "" is the node itself
            per_file.append(dataset or resolve_subscripts(workspace.variables, name))
        return self._across_files(per_file) if any(per_file) else None

    def _across_files(self, per_file: list[Variable | Unreadable | None]) -> Variable | Unreadable:
        """Stack what each file has under one name, or say why that cannot be done."""
        arrays = []
        for path, found in zip(self.paths, per_file, strict=True):
            if not isinstance(found, Variable):
                return found or Unreadable(f"{path.name} lacks it")
            arrays.append(_with_explained_errors(found, path))
        return stack((len(arrays),), arrays) if len(arrays) > 1 else arrays[0]


def why_skipped(leaf: Variable | Unreadable) -> str:
    """Say why a variable cannot be read as one regular array, or return "" if it can."""
    if isinstance(leaf, Unreadable):
        return leaf.reason
    return f"its entries differ in shape, as {leaf.unlike_shapes} do" if leaf.padded_axes else ""


@lru_cache(maxsize=2)  # the scenarios of a sweep share their files
def open_contents(files: tuple[InputFile, ...]) -> Contents:
    """Open the files and list their variables, or refuse them if they hold no array."""
    contents = Contents([file.path for file in files])
    if not contents.listing:
        raise InputError(
            f"There is no numeric array in {contents.name}. Save the channels as one, as in "
            "numpy.save('h.npy', h) or MATLAB's save('h.mat', 'h')."
        )
    return contents


def stored_settings(path: Path) -> dict[str, Any]:
    """Return the settings that jtbf's exports store beside the channels, or {} for other files."""
    with _explaining_errors(path):
        return dict(json.loads(stored_text(path, SETTINGS_VARIABLE) or "{}"))


def _axis_count(leaf: Variable | Unreadable) -> int:
    return len(leaf.shape) if isinstance(leaf, Variable) else 0


def _described(leaf: Variable | Unreadable) -> str:
    if isinstance(leaf, Unreadable):
        return leaf.reason
    return why_skipped(leaf) or str(leaf.shape)


def _with_explained_errors(variable: Variable, path: Path) -> Variable:
    """Wrap the variable's `read`, so that an error in it names the file."""

    def read(box: Box) -> Array:
        with _explaining_errors(path):
            return variable.read(box)

    return replace(variable, read=read)


@contextmanager
def _explaining_errors(path: Path) -> Iterator[None]:
    """Turn whatever a library raises on a damaged or oversized file into an InputError."""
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
