"""Finding an own scheme's code and data, whether it is `FILE.py:FUNCTION` or a Python object."""

from __future__ import annotations

import inspect
import linecache
import os
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError, SchemeError
from jtbf_dist.own_code import declaration, local_modules
from jtbf_dist.own_code.declaration import Declared, declared_by, name_of
from jtbf_dist.own_code.problem import IGNORABLE
from jtbf_dist.own_code.sandbox import Sandbox
from jtbf_dist.own_code.shipment import MAIN, Shipment
from jtbf_dist.settings.values import spelling
from jtbf_dist.system.input_file import InputFile

MAX_DATA_BYTES = 1_000_000_000


@dataclass(frozen=True)
class OwnCode:
    name: str  # FILE.py:FUNCTION without the folder, or a Python object's name
    attribute: str | None  # FUNCTION
    files: tuple[InputFile, ...]  # FILE.py, the modules that it imports, and then its data
    shipment: Shipment = field(compare=False, repr=False)
    declared: Declared = field(default_factory=Declared)
    fingerprint: str | None = None  # of a Python object

    @property
    def source(self) -> str:
        hashes = [self.fingerprint, *(file.sha256 for file in self.files)]
        return "sha256:" + "+".join(filter(None, hashes))


# So that a run made in this process can replay schemes that are in no file.
OBJECTS_BY_SOURCE: dict[str, OwnCode] = {}


def find_code(function: str | Callable[..., Any]) -> OwnCode:
    if isinstance(function, str):
        return _in_file(function)
    if reference := _reference_to(function):
        return _in_file(reference)
    code = _with_data(_pickled(function), declared_by(function))
    OBJECTS_BY_SOURCE[code.source] = code
    return code


def _reference_to(function: Any) -> str | None:
    """FILE.py:FUNCTION, if that is all there is to it."""
    inner = inspect.unwrap(function)
    if not (inspect.isfunction(function) and inspect.isfunction(inner)):
        return None
    path, name = inner.__code__.co_filename, function.__name__
    is_in_module = function.__module__ != "__main__" and inner.__globals__.get(name) is function
    return (
        f"{path}:{name}" if is_in_module and path.endswith(".py") and Path(path).is_file() else None
    )


def _in_file(text: str) -> OwnCode:
    path, _, attribute = text.rpartition(":")
    if not path.lower().endswith(".py") or not attribute.isidentifier():
        raise InputError(f"Give an own scheme as FILE.py:FUNCTION, not {text!r}.")
    main = InputFile.at(path).path
    # A neighbour may import the main file in turn, which then comes twice.
    files, modules = _read({MAIN: main} | local_modules.imported_by(main))
    name, shipment = f"{main.name}:{attribute}", Shipment(str(main.parent), modules)
    declared = Declared()
    if any("jtbf_dist" in text for _, text in modules.values()):
        # Code that does not load is reported by the first call. `jtbf submit` needs no call here.
        with suppress(SchemeError), closing(Sandbox(name, shipment, shipment.folder)) as sandbox:
            declared = sandbox.load(attribute)
    return _with_data(OwnCode(name, attribute, files, shipment), declared)


def _pickled(function: Any) -> OwnCode:
    from jtbf_dist.own_code.pickling import Fingerprint, pickled_by_value

    name = name_of(function)
    try:
        pickled, fingerprint = pickled_by_value(function), Fingerprint(function)
    except Exception as error:
        raise InputError(
            f"The scheme {name} cannot be sent to the workers ({type(error).__name__}: {error}). "
            "Make such things as open files inside the function, or put it in a .py file."
        ) from None
    files, modules = _read(local_modules.among(fingerprint.modules))
    paths = fingerprint.source_paths - {declaration.__file__}
    cells = {path: "".join(linecache.getlines(path)) for path in paths}
    shipment = Shipment(str(Path.cwd()), modules, pickled, cells)
    return OwnCode(name, None, files, shipment, fingerprint=fingerprint.hexdigest)


def _read(paths: dict[str, Path]) -> tuple[tuple[InputFile, ...], dict[str, tuple[str, str]]]:
    files = tuple(map(InputFile.at, paths.values()))
    return files, {
        name: (str(path), local_modules.source_text(path)) for name, path in paths.items()
    }


def _with_data(code: OwnCode, declared: Declared) -> OwnCode:
    ignores = tuple(map(spelling, declared.ignores))
    if unknown := [name for name in ignores if name not in IGNORABLE]:
        raise InputError(
            f"{code.name} cannot ignore {unknown[0]!r}. It can ignore: {', '.join(IGNORABLE)}."
        )
    folder, paths = Path(code.shipment.folder), []
    for name in declared.files:
        typed = Path(os.path.expanduser(name))  # noqa: PTH111 (keeps ~unknown)
        path = Path(os.path.normpath(folder / typed))
        if not path.exists():
            raise InputError(f"{code.name} declares the file {path}, which is not there.")
        if not (path.is_relative_to(folder) or typed.is_absolute()):
            raise InputError(
                f"{code.name} declares {name}, which is outside {folder}. Move it inside, or "
                "give an absolute path that every node can read."
            )
        paths += sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    inside = [path for path in paths if path.is_relative_to(folder)]
    if sum(path.stat().st_size for path in inside) > MAX_DATA_BYTES:
        raise InputError(
            f"{code.name} declares over {MAX_DATA_BYTES // 10**9} GB of files to send along. "
            "Keep them outside its folder, at an absolute path that every node can read."
        )
    files = (*code.files, *map(InputFile.at, paths))
    data = {path.relative_to(folder).as_posix(): path.read_bytes() for path in inside}
    return replace(
        code,
        files=files,
        shipment=replace(code.shipment, data=data),
        declared=replace(declared, ignores=ignores),
    )
