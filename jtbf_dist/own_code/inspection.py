"""Imports the file of a user's function, to learn two things that its syntax does not tell.

One is the arguments of the function's `@scheme(...)`, which may be applied in another module. The
other is which of the user's own ("local") modules it imports, even through `sys.path` or importlib.

`Inspect` is pickled and run in a throwaway child process (see sandbox.py), so the audit hook and
the environment variable that it sets are never undone.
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
    modules: Modules  # name → file of each local module that it imports, now or inside a function
    scripts: tuple[Path, ...] = ()  # local files that it ran by their paths, as `runpy` does
    changes_sys_path: bool = False


@dataclass(frozen=True)
class Inspect:
    """The request to import a file. Its one reply is the `Findings`."""

    attribute: str | None  # the function's name in the file
    allowed_hashes: frozenset[str] | None  # if given, no local file with another SHA-256 is run

    def run(self, caller: Caller, reply: Reply) -> None:
        """Have `caller`, which holds the user's code, import it. `reply` sends to the parent."""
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
        # The shipment has the modules that were found beforehand, by reading import statements.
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
    """Return the imported modules whose source is one of these files."""
    modules = {}
    for name, module in list(sys.modules.items()):
        # A plain getattr would make a lazily imported module run its code.
        file = inspect.getattr_static(module, "__file__", None)
        if isinstance(file, str) and plain_path(Path(file)) in files:
            modules[name] = plain_path(Path(file))
    return modules
