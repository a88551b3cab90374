"""Finds the files and the user's code that a stored run names, and checks them before any use.

run.json describes a file as `{"path": ..., "sha256": ...}`, with the path on the machine that made
the run. A run may come from someone else, so no file is run unless the run's hash covers it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from jtbf_dist.errors import InputError
from jtbf_dist.own_code.source_hash import hashes_in, is_unchanged, without_helpers
from jtbf_dist.sweeping.scheme_versions import unhashed_helpers_warning
from jtbf_dist.system.input_file import InputFile

if TYPE_CHECKING:
    from jtbf_dist.own_code.finding import OwnCode


def located(setting: Any) -> Any:
    """Return a setting's value from run.json, pointing any missing file to the current folder."""
    if isinstance(setting, list):
        return list(map(located, setting))
    if not (isinstance(setting, dict) and "sha256" in setting) or Path(setting["path"]).is_file():
        return setting
    here = Path(PurePosixPath(setting["path"]).name)
    if not here.is_file():
        raise InputError(
            f"The run read {setting['path']}, which is not there. "
            f"Put a copy of {here} in the current folder."
        )
    return setting | {"path": here.absolute()}


def stored_code(
    name: str,
    function: str,
    source: str,
    files: Sequence[dict[str, str]],
    announce: Callable[[str], None],
    kind: str = "scheme",
) -> OwnCode:
    """Return the code that made the rows of `name`, or refuse if it has changed since.

    `function`, the hash `source` and the `files`, of which FILE.py is the first, are from run.json.
    `kind` is "scheme" or "network".
    """
    from jtbf_dist.own_code.finding import inspect_code, read_code

    if ":" not in function:  # it is not FILE.py:FUNCTION
        return _python_object(name, function, source, kind)
    if not files:
        raise InputError(f"run.json is damaged: it names no file of {name}. Restore it.")
    redo = "--redo-changed" if kind == "scheme" else "another --out"
    main = Path(located(files[0])["path"])
    code = read_code(f"{main}:{function.rpartition(':')[2]}")
    if changed := _first_changed_file(code, source, files):
        raise InputError(
            f"{changed} has changed since the rows of {name} were stored, so nothing was run. "
            f"Restore it, or sweep again with {redo}."
        )
    announce(f"This runs the code of {name}, in {main}.")
    # `code.helpers` are modules imported from other folders. Releases up to 1.1.0 did not hash
    # them, and only a hash that covers them can limit which files the import may run.
    covers_helpers = source != without_helpers(source)
    allowed_hashes = frozenset(hashes_in(source)) if covers_helpers else None
    code = inspect_code(code, allowed_hashes)
    if not is_unchanged(source, code.source):
        raise InputError(
            f"A file that {main} uses has changed since the rows of {name} were stored, or is not "
            f"found. Restore it and PYTHONPATH, or sweep again with {redo}."
        )
    if code.helpers and not covers_helpers:
        announce(unhashed_helpers_warning(code))
    return code


def _python_object(name: str, function: str, source: str, kind: str) -> OwnCode:
    """Return the object with this hash that this process has been given, the latest first."""
    from jtbf_dist.own_code.finding import OBJECTS_BY_SOURCE

    for present, code in reversed(OBJECTS_BY_SOURCE.items()):
        if is_unchanged(source, present):
            return code
    raise InputError(
        f"{name} is a Python object that no file holds. In Python, define it as it was "
        f"and pass it: {kind}={function}."
    )


def _first_changed_file(code: OwnCode, source: str, files: Sequence[dict[str, str]]) -> Path | None:
    """Return a file that no longer has its stored hash, among those found without running any."""
    stored_hashes = hashes_in(source)
    for position, file in enumerate(code.files):
        if position >= len(stored_hashes) or stored_hashes[position] != file.sha256:
            return file.path
    stored_folder, folder = Path(files[0]["path"]).parent, Path(code.shipment.folder)
    for stored in files:
        path = Path(stored["path"])
        if path.is_relative_to(stored_folder):  # it has moved with FILE.py, if that has
            path = folder / path.relative_to(stored_folder)
        if path.is_file() and InputFile.at(path).sha256 != stored["sha256"]:
            return path
    return None
