"""Python source that travels as text, so that a worker needs none of the user's files."""

import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import PurePath
from types import ModuleType
from typing import Any

_MAIN = "jtbf_own_scheme"


@dataclass(frozen=True)
class ShippedSource:
    texts: tuple[tuple[str, str], ...]  # (path, text): the main file, then modules beside it

    @contextmanager
    def imported(self) -> Iterator[ModuleType]:
        """The main module, run once per process.

        Its neighbours can be imported only within the block, since two schemes, or two versions
        of one, may each have a `helpers.py`. What it prints goes to stderr, away from the tables.
        """
        importer = _importer(self)
        hidden = {name: sys.modules.pop(name) for name in importer.files if name in sys.modules}
        sys.modules.update(importer.modules)
        sys.meta_path.insert(0, importer)
        try:
            with redirect_stdout(sys.stderr):
                yield import_module(_MAIN)
        finally:
            sys.meta_path.remove(importer)
            importer.modules = {n: sys.modules.pop(n) for n in importer.files if n in sys.modules}
            sys.modules.update(hidden)


class _Importer(MetaPathFinder, Loader):
    def __init__(self, source: ShippedSource) -> None:
        (main_path, main_text), *others = source.texts
        self.files = {_MAIN: (main_path, main_text)}
        self.modules: dict[str, ModuleType] = {}
        for path, text in others:
            parts = PurePath(path).relative_to(PurePath(main_path).parent).with_suffix("").parts
            for count in range(1, len(parts)):  # a folder needs no __init__.py to be imported
                self.files.setdefault(".".join(parts[:count]), ("__init__.py", ""))
            self.files[".".join(parts).removesuffix(".__init__")] = (path, text)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.files:
            return None
        return ModuleSpec(name, self, is_package=self.files[name][0].endswith("__init__.py"))

    def exec_module(self, module: ModuleType) -> None:
        module.__file__, text = self.files[module.__name__]
        # With no time stamp, tracebacks quote this text and never look for the file.
        linecache.cache[module.__file__] = (len(text), None, text.splitlines(True), module.__file__)
        exec(compile(text, module.__file__, "exec"), module.__dict__)


_importer = lru_cache(maxsize=128)(_Importer)
