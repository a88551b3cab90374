"""Packs a user's code and data into a `Shipment`, and imports from it on another machine.

It holds texts and bytes, so a worker needs none of the user's files. FILE.py is the file with the
user's function. A function that no file holds, such as a notebook's, is pickled instead.
"""

import linecache
import os
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path, PurePath
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from jtbf_dist.errors import unknown_name
from jtbf_dist.own_code.local_modules import MAIN_MODULE, package_of

_MODULES_FILE = "modules.pickle"
_SITECUSTOMIZE = f"from {__name__} import add_shipped_modules\nadd_shipped_modules(__file__)\n"


class SourceFile(NamedTuple):
    """A module's text, and the path that it has in `__file__` and in tracebacks."""

    path: str
    text: str


@dataclass(frozen=True)
class Shipment:
    """All that it takes to call a user's function on another machine.

    The function is either `pickled`, or in the module `main`. A method's `scratch` is the temporary
    folder into which the shipment is unpacked.
    """

    folder: str  # the folder of FILE.py, or the current one for a Python object
    modules: dict[str, SourceFile]  # by dotted name
    main: str = MAIN_MODULE
    pickled: bytes | None = None
    cells: dict[str, str] = field(default_factory=dict)  # the source of what is pickled, by path
    data: dict[str, bytes] = field(default_factory=dict)  # declared files, by path within `folder`
    calls_ray: bool = False
    calls_debugger: bool = False

    def unpacked_modules(self, scratch: Path) -> dict[str, SourceFile]:
        """Return the modules with the paths that they have once unpacked.

        With data, `folder` is rebuilt in `scratch`, so that `__file__` leads to the data's copies.
        """
        modules = dict(self.modules)
        for name, (path, text) in self.modules.items():
            if self.data and PurePath(path).is_relative_to(self.folder):
                copy = _data_folder(scratch) / PurePath(path).relative_to(self.folder)
                modules[name] = SourceFile(str(copy), text)
        return modules

    def texts(self, scratch: Path) -> dict[str, str]:
        """Return all of the user's source, by the paths that tracebacks will give."""
        return self.cells | dict(self.unpacked_modules(scratch).values())


class UnpackedShipment:
    """A shipment in the process that calls its function."""

    def __init__(self, shipment: Shipment, scratch: Path) -> None:
        self._shipment, self._scratch = shipment, scratch
        self._sources = shipment.unpacked_modules(scratch)
        self._finder = _ShippedFinder(self._sources)
        self._imported: dict[str, ModuleType] = {}  # kept here between `active` blocks
        self._unpickled: Any = None
        for path, text in shipment.texts(scratch).items():
            # With no time stamp, tracebacks quote this text and never look for the file.
            linecache.cache[path] = (len(text), None, text.splitlines(True), path)
        for name, content in shipment.data.items():
            file = _data_folder(scratch) / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        self._startup_folder = scratch / "startup"
        self._startup_folder.mkdir()
        (self._startup_folder / "sitecustomize.py").write_text(_SITECUSTOMIZE, "utf-8")
        (self._startup_folder / _MODULES_FILE).write_bytes(pickle.dumps(self._sources))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Within the block, imports find the shipped modules in place of any with their names."""
        names = self._finder.names
        hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._imported)
        sys.meta_path.insert(0, self._finder)
        try:
            with ExitStack() as stack:
                if self._shipment.data:
                    stack.enter_context(chdir(_data_folder(self._scratch)))
                # A Ray that the function starts would keep this PYTHONPATH, and so this code, even
                # after the user has edited it.
                if not self._shipment.calls_ray:
                    stack.enter_context(_first_on_pythonpath(self._startup_folder))
                yield
        finally:
            sys.meta_path.remove(self._finder)
            self._imported = {name: sys.modules.pop(name) for name in names if name in sys.modules}
            sys.modules.update(hidden)

    def function(self, attribute: str | None) -> Any:
        """Return the pickled function, or the one of that name in FILE.py. Call while `active`."""
        if self._shipment.pickled:
            if self._unpickled is None:
                self._unpickled = pickle.loads(self._shipment.pickled)
            return self._unpickled
        module = sys.modules.get(self._shipment.main) or self._import_main()
        function = getattr(module, attribute or "", None)
        if not callable(function):
            names = [name for name, value in vars(module).items() if callable(value)]
            file = PurePath(self._sources[self._shipment.main].path).name
            raise unknown_name(f"function of {file}", attribute, names or ["(it has none)"])
        return function

    def _import_main(self) -> ModuleType:
        """Import FILE.py. Its package, if it has one, is imported only if the file asks for it."""
        spec = self._finder.find_spec(self._shipment.main)
        assert spec and spec.loader
        module = sys.modules[spec.name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[spec.name]
            raise
        return module


def add_shipped_modules(sitecustomize_file: str) -> None:
    """Let a Python that the user's function starts, as for a process pool, import the shipment.

    Python calls this as it starts, through the `sitecustomize.py` that `active` puts on its path.
    """
    folder = Path(sitecustomize_file).parent
    sys.meta_path.insert(0, _ShippedFinder(pickle.loads((folder / _MODULES_FILE).read_bytes())))
    # Ours hides any sitecustomize that the environment has, so run that too.
    others = [entry for entry in sys.path if Path(entry) != folder]
    hidden = PathFinder.find_spec("sitecustomize", others)
    if hidden and hidden.loader:
        hidden.loader.exec_module(module_from_spec(hidden))


class _ShippedFinder:
    """An entry for `sys.meta_path` that imports modules from their shipped text."""

    def __init__(self, sources: dict[str, SourceFile]) -> None:
        self._sources = sources
        split = [name.split(".") for name in sources]
        # With their parents, since a namespace package has no file to ship.
        self.names = {".".join(parts[: n + 1]) for parts in split for n in range(len(parts))}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if source := self._sources.get(name):
            file = Path(source.path)
            # The real folder is where a package's compiled modules are, which are not shipped.
            folders = [str(file.parent)] if package_of(name, file) == name else None
            loader = _ShippedLoader(name, source)
            return spec_from_file_location(
                name, file, loader=loader, submodule_search_locations=folders
            )
        if name not in self.names:
            return None
        on_disk = PathFinder.find_spec(name, path)
        if on_disk and on_disk.origin is None:  # other parts of the namespace may be installed
            return on_disk
        return ModuleSpec(name, None, is_package=True)


class _ShippedLoader(SourceFileLoader):
    """Compiles a module from its shipped text, whatever its file holds by now."""

    def __init__(self, name: str, source: SourceFile) -> None:
        super().__init__(name, source.path)
        self._text = source.text

    def is_package(self, fullname: str) -> bool:
        return package_of(fullname, Path(self.path)) == fullname

    def get_source(self, fullname: str) -> str:
        return self._text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)


def _data_folder(scratch: Path) -> Path:
    return scratch / "folder"


@contextmanager
def _first_on_pythonpath(folder: Path) -> Iterator[None]:
    before = os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = f"{folder}{os.pathsep}{before}" if before else str(folder)
    try:
        yield
    finally:
        os.environ.pop("PYTHONPATH", None)
        if before is not None:
            os.environ["PYTHONPATH"] = before
