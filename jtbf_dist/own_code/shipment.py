"""An own scheme's code and data as plain values, so that a worker needs none of the files."""

import linecache
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any

from jtbf_dist.errors import unknown_name

MAIN = "jtbf_own_scheme"  # the module that FILE.py becomes


@dataclass(frozen=True)
class Shipment:
    folder: str  # of the scheme's file, or the current one for a Python object
    modules: dict[str, tuple[str, str]]  # name -> path, text
    pickled: bytes | None = None  # the scheme, unless it is in the module MAIN
    cells: dict[str, str] = field(default_factory=dict)  # path -> text, of what is pickled
    data: dict[str, bytes] = field(default_factory=dict)  # by path within the folder

    def texts(self, scratch: Path) -> dict[str, str]:
        """The user's source by the paths that tracebacks will give."""
        return self.cells | {
            self.placed(path, scratch): text for path, text in self.modules.values()
        }

    def placed(self, path: str, scratch: Path) -> str:
        """With data, the folder is rebuilt in `scratch`: `__file__` then leads to the copies."""
        if self.data and PurePath(path).is_relative_to(self.folder):
            return str(scratch / PurePath(path).relative_to(self.folder))
        return path


class Unpacked(MetaPathFinder, Loader):
    """A shipment in the process that calls it."""

    def __init__(self, shipment: Shipment, scratch: Path) -> None:
        self._shipment, self._scratch = shipment, scratch
        self._files: dict[str, tuple[str, str]] = {}
        for name, (path, text) in shipment.modules.items():
            parts = name.split(".")
            for count in range(1, len(parts)):  # a folder needs no __init__.py to be imported
                self._files.setdefault(".".join(parts[:count]), ("__init__.py", ""))
            self._files[name] = (shipment.placed(path, scratch), text)
        self._modules: dict[str, ModuleType] = {}
        self._object: Any = None
        for path, text in shipment.texts(scratch).items():
            # With no time stamp, tracebacks quote this text and never look for the file.
            linecache.cache[path] = (len(text), None, text.splitlines(True), path)
        for name, content in shipment.data.items():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(content)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Its modules can be imported only within the block, in place of any of their names."""
        hidden = {name: sys.modules.pop(name) for name in self._files if name in sys.modules}
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        try:
            with ExitStack() as stack:
                if self._shipment.data:
                    stack.enter_context(chdir(self._scratch))
                yield
        finally:
            sys.meta_path.remove(self)
            self._modules = {n: sys.modules.pop(n) for n in self._files if n in sys.modules}
            sys.modules.update(hidden)

    def function(self, attribute: str | None) -> Any:
        if self._shipment.pickled:
            if self._object is None:
                self._object = pickle.loads(self._shipment.pickled)
            return self._object
        module = import_module(MAIN)
        if not callable(function := getattr(module, attribute or "", None)):
            names = [name for name, value in vars(module).items() if callable(value)]
            file = PurePath(self._files[MAIN][0]).name
            raise unknown_name(f"function of {file}", attribute, names or ["(it has none)"])
        return function

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._files:
            return None
        return ModuleSpec(name, self, is_package=self._files[name][0].endswith("__init__.py"))

    def exec_module(self, module: ModuleType) -> None:
        module.__file__, text = self._files[module.__name__]
        exec(compile(text, module.__file__, "exec"), module.__dict__)
