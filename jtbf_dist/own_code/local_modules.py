"""The user's own modules that a scheme imports."""

import ast
import sys
import sysconfig
from collections.abc import Iterable
from importlib.util import decode_source
from pathlib import Path

from jtbf_dist.errors import InputError
from jtbf_dist.system.input_file import read_text

_OURS = ("jtbf_dist", "jtbf_cli")

Name = tuple[str, ...]  # of a module, split at its dots


def imported_by(file: Path) -> dict[str, Path]:
    """Every module and package beside the file that it imports, at any depth."""
    return _found_in(file.parent, _imported_names(file))


def among(modules: Iterable[str]) -> dict[str, Path]:
    """Those of the modules that are not installed packages, and what they import in turn."""
    names = _with_parents(name for name in modules if name != "__main__")
    found: dict[str, Path] = {}
    for folder in (Path(entry).absolute() for entry in reversed(sys.path)):  # the first wins
        if not _is_installed(folder):
            found |= _found_in(folder, names)
    for name in sorted(map(".".join, names)):  # those loaded from a file that is on no path
        file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        if name not in found and file.suffix == ".py" and not _is_installed(file):
            found = imported_by(file) | found | {name: file}
    return found


def source_text(path: Path) -> str:
    try:
        text = decode_source(path.read_bytes())
    except (SyntaxError, UnicodeDecodeError):  # UTF-16, or a code page that is not declared
        text = read_text(path)
    return text.encode(errors="replace").decode()


def _is_installed(path: Path) -> bool:
    """Installers leave their records beside the packages, wherever they put those."""
    folders = [folder for folder in (path, *path.parents) if str(folder) in sys.path]
    has_records = bool(folders) and any(folders[0].glob("*.dist-info"))
    is_standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return (
        has_records or is_standard or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    )


def _found_in(folder: Path, names: set[Name]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    waiting = [names]
    for current in waiting:  # which grows as we go
        for name in sorted(current):
            beside = folder.joinpath(*name)
            paths = [beside.with_suffix(".py")]
            if (beside / "__init__.py").is_file():
                paths = sorted(beside.rglob("*.py"))
            for path in paths:
                module = ".".join(path.relative_to(folder).with_suffix("").parts)
                module = module.removesuffix(".__init__")
                if path.is_file() and module not in found:
                    found[module] = path
                    waiting.append(_imported_names(path))
    return found


def _imported_names(path: Path) -> set[Name]:
    """`from a.b import c` may import any of a, a.b and a.b.c."""
    try:
        tree = ast.parse(source_text(path), path.name)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}. Mend it.") from None
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return _with_parents(names)


def _with_parents(names: Iterable[str]) -> set[Name]:
    split = [
        tuple(name.split(".")) for name in names if name and name.partition(".")[0] not in _OURS
    ]
    return {parts[: count + 1] for parts in split for count in range(len(parts))}
