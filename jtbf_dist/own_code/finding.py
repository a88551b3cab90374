"""Finds and hashes a user's function, given as `FILE.py:FUNCTION` or as a Python object.

A file takes two steps, so that a stored hash can be checked between them: `read_code` runs none of
the user's code, and `inspect_code` imports it in a child process. A module is "local" if it is the
user's own. What a function "declares" is the arguments of its `@scheme(...)`.
"""

import inspect
import linecache
import os
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.own_code import declaration, local_modules
from jtbf_dist.own_code.declaration import IGNORABLE, Declared, declared_by, name_of
from jtbf_dist.own_code.inspection import Findings, Inspect
from jtbf_dist.own_code.local_modules import Modules, plain_path
from jtbf_dist.own_code.sandbox import ChildDiedError, Sandbox
from jtbf_dist.own_code.shipment import Shipment, SourceFile
from jtbf_dist.own_code.source_hash import source_hash
from jtbf_dist.own_code.special_calls import DEBUGGER_FUNCTIONS, SpecialCalls, is_ray_module
from jtbf_dist.settings.values import canonical_name
from jtbf_dist.system.input_file import InputFile

MAX_DATA_BYTES = 1_000_000_000


@dataclass(frozen=True)
class OwnCode:
    """A user's function, with the files that its results depend on."""

    name: str  # FILE.py:FUNCTION without the folder, or a Python object's name
    attribute: str | None  # FUNCTION; None for a Python object
    files: tuple[InputFile, ...]  # FILE.py, the modules that it imports from its folder, its data
    shipment: Shipment = field(compare=False, repr=False)  # their contents, to send to workers
    helpers: tuple[InputFile, ...] = ()  # all other local modules that it imports
    declared: Declared = field(default_factory=Declared)
    fingerprint: str | None = None  # the hash of a Python object itself

    @property
    def source(self) -> str:
        """Return the hash that a run stores, to notice any change to the code or its data."""
        hashes = [file.sha256 for file in self.files]
        if self.fingerprint:
            hashes.insert(0, self.fingerprint)
        return source_hash(hashes, [file.sha256 for file in self.helpers])

    @property
    def import_folders(self) -> list[Path]:
        """Return the folders that `sys.path` needs for the helpers to be found."""
        helpers = {file.path for file in self.helpers}
        folders = []
        for name, source in sorted(self.shipment.modules.items()):
            if (path := Path(source.path)) in helpers:
                module_path = path.parent if path.name == "__init__.py" else path
                folders.append(module_path.parents[name.count(".")])  # a.b in X/a/b.py gives X
        return list(dict.fromkeys(folders))

    def unhashed_file_warnings(self, sandbox: Sandbox) -> dict[Path, str]:
        """Warn of each file that the function has just used there, and that its hash leaves out."""
        hashed = {file.path.resolve() for file in (*self.files, *self.helpers)}
        warnings = {}
        for path in map(Path, sandbox.unshipped_files):
            if path.resolve() not in hashed:
                remedy = f"Declare it: @jtbf_dist.scheme(files=[{path.name!r}])."
                if path.suffix == ".py":
                    remedy = "Import it at the top of the function's file."
                cause = f"{self.name} reads {path}, and the run will not notice when that changes."
                warnings[path] = f"{cause} {remedy}"
        return warnings


# The Python objects that this process has hashed. Replay looks here, since no file holds them.
OBJECTS_BY_SOURCE: dict[str, OwnCode] = {}


def find_code(function: str | Callable[..., Any]) -> OwnCode:
    """Return the function with all of its files, hashed and ready to ship."""
    reference = function if isinstance(function, str) else _file_reference(function)
    if reference is not None:
        return inspect_code(read_code(reference))
    code = _with_declaration(_pickled_code(function), declared_by(function))
    OBJECTS_BY_SOURCE[code.source] = code
    return code


def read_code(reference: str) -> OwnCode:
    """Return `FILE.py:FUNCTION` with the modules that can be found without running it."""
    path, _, attribute = reference.rpartition(":")
    if not path.lower().endswith(".py") or not attribute.isidentifier():
        raise InputError(f"Give your own function as FILE.py:FUNCTION, not {reference!r}.")
    file = InputFile.at(path).path
    beside = local_modules.modules_beside(file)
    main, modules = local_modules.with_relative_imports(file, beside)
    # If a module beside the file imports the file in turn, stored hashes have it twice.
    files = tuple(map(InputFile.at, [file, *beside.values()]))
    shipment = Shipment(str(file.parent), {}, main)
    return _with_modules(OwnCode(f"{file.name}:{attribute}", attribute, files, shipment), modules)


def inspect_code(code: OwnCode, allowed_hashes: frozenset[str] | None = None) -> OwnCode:
    """Import what `read_code` gave, and add its declaration, its data and its other modules.

    With `allowed_hashes`, no local file that has another hash is run. An import that fails is left
    for the first call to report, since `jtbf submit` needs none of the function's libraries here.
    """
    request = Inspect(code.attribute, allowed_hashes)
    findings = _findings(code, request, cwd=code.shipment.folder)
    # A function with declared data will run in its own folder, and any other in the current one.
    # So import it again from there if that may matter: it failed, or it extends `sys.path`.
    needs_current_folder = findings.declared is None or (
        findings.changes_sys_path and not findings.declared.files
    )
    if needs_current_folder and Path.cwd() != Path(code.shipment.folder):
        in_current_folder = _findings(code, request, cwd=None)
        if in_current_folder.declared or not findings.declared:
            findings = in_current_folder
    code = _with_modules(code, findings.modules, findings.scripts)
    return _with_declaration(code, findings.declared or Declared())


def _findings(code: OwnCode, request: Inspect, cwd: str | None) -> Findings:
    """Import the file in a child process. If that dies, only the modules known before are found."""
    replies: list[Findings] = []
    with suppress(ChildDiedError), closing(Sandbox(code.name, code.shipment, cwd)) as sandbox:
        sandbox.run(request, replies.append)
    if replies:
        return replies[0]
    known = {name: Path(file.path) for name, file in code.shipment.modules.items()}
    return Findings(declared=None, modules=known)


def _file_reference(function: Any) -> str | None:
    """Return `FILE.py:FUNCTION` for a function at the top level of a module, and otherwise None."""
    inner = inspect.unwrap(function)
    if not (inspect.isfunction(function) and inspect.isfunction(inner)):
        return None
    path, name = inner.__code__.co_filename, function.__name__
    is_in_module = function.__module__ != "__main__" and inner.__globals__.get(name) is function
    if is_in_module and path.endswith(".py") and Path(path).is_file():
        return f"{path}:{name}"
    return None


def _pickled_code(function: Any) -> OwnCode:
    """Return the code of a callable that cannot be imported, such as a notebook's function."""
    from jtbf_dist.own_code.pickling import Fingerprint, pickled_by_value

    name = name_of(function)
    try:
        pickled, fingerprint = pickled_by_value(function), Fingerprint(function)
    except Exception as error:
        raise InputError(
            f"The function {name} cannot be sent to the workers ({type(error).__name__}: {error}). "
            "Make such things as open files inside the function, or put it in a .py file."
        ) from None
    cell_paths = fingerprint.source_paths - {declaration.__file__}
    shipment = Shipment(
        folder=str(Path.cwd()),
        modules={},
        pickled=pickled,
        cells={path: "".join(linecache.getlines(path)) for path in cell_paths},
        # Judged from the function's bytecode, since its cell or script may hold unrelated calls.
        calls_ray=any(map(is_ray_module, fingerprint.modules)),
        calls_debugger=not DEBUGGER_FUNCTIONS.isdisjoint(fingerprint.names),
    )
    on_path = local_modules.modules_on_path(fingerprint.modules)
    files = tuple(map(InputFile.at, on_path.values()))
    code = OwnCode(
        name, attribute=None, files=files, shipment=shipment, fingerprint=fingerprint.hexdigest
    )
    return _with_modules(code, local_modules.with_imports(on_path, also=fingerprint.modules))


def _with_modules(code: OwnCode, modules: Modules, scripts: Iterable[Path] = ()) -> OwnCode:
    """Return the code with these modules to ship, and with `helpers` for those not in `files`.

    `scripts` are files that it runs by path, as `runpy` does. They are hashed but not shipped.
    """
    # By file name first, so that renaming a package's folder keeps the order of the hashes.
    names = sorted(modules, key=lambda name: (modules[name].name, name))
    paths = dict.fromkeys([*(plain_path(modules[name]) for name in names), *scripts])
    hashed = {plain_path(file.path) for file in code.files}
    helpers = tuple(InputFile.at(path) for path in paths if path not in hashed)
    sources = {
        name: SourceFile(str(path), local_modules.source_text(path))
        for name, path in modules.items()
    }
    calls = SpecialCalls(source.text for source in sources.values())
    shipment = replace(
        code.shipment,
        modules=sources,
        calls_ray=code.shipment.calls_ray or calls.ray,
        calls_debugger=code.shipment.calls_debugger or calls.debugger,
    )
    return replace(code, helpers=helpers, shipment=shipment)


def _with_declaration(code: OwnCode, declared: Declared) -> OwnCode:
    """Check what the function declares, and return the code with that and its data files."""
    ignores = tuple(map(canonical_name, declared.ignores))
    if unknown := [name for name in ignores if name not in IGNORABLE]:
        raise InputError(
            f"{code.name} cannot ignore {unknown[0]!r}. It can ignore: {', '.join(IGNORABLE)}."
        )
    folder = Path(code.shipment.folder)
    paths = [path for name in declared.files for path in _data_files(code, name)]
    shipped = [path for path in paths if path.is_relative_to(folder)]
    if sum(path.stat().st_size for path in shipped) > MAX_DATA_BYTES:
        raise InputError(
            f"{code.name} declares over {MAX_DATA_BYTES // 10**9} GB of files to send along. "
            "Keep them outside its folder, at an absolute path that every node can read."
        )
    files = (*code.files, *map(InputFile.at, paths))
    data = {path.relative_to(folder).as_posix(): path.read_bytes() for path in shipped}
    return replace(
        code,
        files=files,
        shipment=replace(code.shipment, data=data),
        declared=replace(declared, ignores=ignores),
    )


def _data_files(code: OwnCode, declared_name: str) -> list[Path]:
    """Return the declared file, or all files in the declared folder."""
    folder = Path(code.shipment.folder)
    typed = Path(os.path.expanduser(declared_name))  # noqa: PTH111 (keeps an unknown ~name)
    path = Path(os.path.normpath(folder / typed))
    if not path.exists():
        raise InputError(f"{code.name} declares the file {path}, which is not there.")
    if not (path.is_relative_to(folder) or typed.is_absolute()):
        raise InputError(
            f"{code.name} declares {declared_name}, which is outside {folder}. Move it inside, or "
            "give an absolute path that every node can read."
        )
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
