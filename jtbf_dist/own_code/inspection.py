"""Imports a user's file in a sandbox, to learn what only running it can tell.

That is what the function declares, wherever its decorator stands, and which modules the file
reaches, however it changes `sys.path` or imports them.
"""

import hashlib
import inspect
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from jtbf_dist.own_code.caller import Caller, Reply
from jtbf_dist.own_code.declaration import Declared
from jtbf_dist.own_code.file_watch import watch_code_files
from jtbf_dist.own_code.local_modules import Modules, plain_path, with_imports


@dataclass(frozen=True)
class Findings:
    """What importing a file has shown."""

    declared: Declared | None  # None if the import failed
    modules: Modules  # all local modules that it imports, now or when its function is called
    scripts: tuple[Path, ...] = ()  # local files that it ran by their paths, as `runpy` does
    changes_sys_path: bool = False


@dataclass(frozen=True)
class Inspect:
    """The request to import a file. Its one reply is the `Findings`."""

    attribute: str | None
    allowed_hashes: frozenset[str] | None  # if given, no local file with another SHA-256 is run

    def run(self, caller: Caller, reply: Reply) -> None:
        was_run: set[Path] = set()

        def before_running(file: Path) -> None:
            was_run.add(file)
            digest = hashlib.sha256(file.read_bytes()).hexdigest()
            if self.allowed_hashes is not None and digest not in self.allowed_hashes:
                raise PermissionError(f"{file} is not the file that the run was made with")

        watch_code_files(before_running)
        os.environ["PYTHONBREAKPOINT"] = "0"  # nobody could answer a debugger here
        path_before = list(sys.path)
        loaded = caller.load(self.attribute)
        shipped = {name: Path(source.path) for name, source in caller.shipment.modules.items()}
        modules = with_imports(_imported_from(was_run) | shipped)
        reply(
            Findings(
                declared=loaded if isinstance(loaded, Declared) else None,
                modules=modules,
                scripts=tuple(sorted(was_run - set(map(plain_path, modules.values())))),
                changes_sys_path=sys.path != path_before,
            )
        )


def _imported_from(files: set[Path]) -> Modules:
    modules = {}
    for name, module in list(sys.modules.items()):
        file = inspect.getattr_static(module, "__file__", None)  # which wakes no lazy module
        if isinstance(file, str) and plain_path(Path(file)) in files:
            modules[name] = plain_path(Path(file))
    return modules
