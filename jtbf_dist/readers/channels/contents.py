"""What one or several channel files hold, whatever their format."""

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
from jtbf_dist.readers.channels.variable import Array, Box, Variable, stack
from jtbf_dist.readers.channels.workspace import Leaves, Unreadable, follow, leaves
from jtbf_dist.system.input_file import InputFile, in_natural_order

SETTINGS_VARIABLE = "jtbf_settings"
_MAX_LISTED = 30


class Contents:
    """Several files are one, in which each variable has a new first axis that counts them."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.name = paths[0].name
        if len(paths) > 1:
            self.name = f"the {len(paths):,} files {paths[0].name} to {paths[-1].name}"
        self._workspaces = []
        for path in paths:
            with _reading(path):
                self._workspaces.append(read_workspace(path))
        self.from_matlab = all(workspace.from_matlab for workspace in self._workspaces)
        self.notes = list(dict.fromkeys(note for it in self._workspaces for note in it.notes))
        self.is_octave_hdf5 = any(workspace.as_stored for workspace in self._workspaces)

    @cached_property
    def listing(self) -> Leaves:
        each = [
            {n[1:]: leaf for n, leaf in leaves(it.variables).items()} for it in self._workspaces
        ]
        if len(each) > 1 and all(len(found) == 1 for found in each):  # such as H1, H2, ...
            each = [dict.fromkeys(each[0], next(iter(found.values()))) for found in each]
        names = dict.fromkeys(name for found in each for name in found)
        return {name: self._across_files([found.get(name) for found in each]) for name in names}

    def find(self, name: str) -> Variable:
        found = self._look_up(name := name.strip().lstrip("/"))
        if isinstance(found, Unreadable):
            raise self.question(f"{name} cannot be read: {found.reason}.")
        if found is None:
            lowered = {known.lower(): known for known in self.listing}
            nearest = get_close_matches(name.lower(), lowered, n=1)
            hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
            raise self.question(f"There is no numeric variable {name!r}.{hint}")
        return found

    def has(self, name: str) -> bool:
        return isinstance(self._look_up(name), Variable)

    def matching(self, pattern: str) -> list[str]:
        """The names that `*` makes of a pattern, with bs2 before bs10."""
        wanted = re.compile(".*".join(map(re.escape, pattern.lstrip("/").split("*"))))
        return in_natural_order(list(filter(wanted.fullmatch, self.listing))) or [pattern]

    def read_shared(self, name: str) -> Array:
        """The whole of a small variable, which every file must agree on."""
        whole = self.find(name).read_whole()
        if len(self.paths) == 1:
            return whole
        if (whole != whole[0]).any():
            raise InputError(f"{name} differs between {self.name}. Give its value as a flag.")
        shared: Array = whole[0]
        return shared

    def question(self, text: str) -> InputError:
        """An error that ends with the variables and their shapes, most axes first."""
        names = sorted(self.listing, key=lambda n: -len(getattr(self.listing[n], "shape", ())))
        lines = [f"  {name}  {_described(self.listing[name])}" for name in names[:_MAX_LISTED]]
        if len(names) > _MAX_LISTED:
            lines.append(f"  and {len(names) - _MAX_LISTED} more")
        holds = f"With a first axis that counts them, {self.name} hold:"
        heading = f"{self.name} holds:" if len(self.paths) == 1 else holds
        return InputError("\n".join([text, heading, *lines, *self.notes]))

    def _look_up(self, name: str) -> Variable | Unreadable | None:
        if name in self.listing:
            return self.listing[name]
        each = [
            leaves(it.as_stored.get(name)).get("") or follow(it.variables, name)
            for it in self._workspaces
        ]
        return self._across_files(each) if any(each) else None

    def _across_files(self, each: list[Variable | Unreadable | None]) -> Variable | Unreadable:
        arrays = []
        for path, found in zip(self.paths, each, strict=True):
            if not isinstance(found, Variable):
                return found or Unreadable(f"{path.name} lacks it")
            arrays.append(_guarded(found, path))
        return stack((len(arrays),), arrays) if len(arrays) > 1 else arrays[0]


def why_skipped(leaf: Variable | Unreadable) -> str:
    """Empty for a plain array."""
    if isinstance(leaf, Unreadable):
        return leaf.reason
    return f"its entries differ in shape, as {leaf.unlike_shapes} do" if leaf.padded_axes else ""


@lru_cache(maxsize=2)  # the scenarios of a sweep share their files
def open_contents(files: tuple[InputFile, ...]) -> Contents:
    contents = Contents([file.path for file in files])
    if not contents.listing:
        raise InputError(
            f"There is no numeric array in {contents.name}. Save the channels as one, as in "
            "numpy.save('h.npy', h) or MATLAB's save('h.mat', 'h')."
        )
    return contents


def stored_settings(path: Path) -> dict[str, Any]:
    """The settings that jtbf stores beside the channels. Other files have none."""
    with _reading(path):
        return dict(json.loads(stored_text(path, SETTINGS_VARIABLE) or "{}"))


def _described(leaf: Variable | Unreadable) -> str:
    return why_skipped(leaf) or str(getattr(leaf, "shape", ""))


def _guarded(variable: Variable, path: Path) -> Variable:
    def read(box: Box) -> Array:
        with _reading(path):
            return variable.read(box)

    return replace(variable, read=read)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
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
