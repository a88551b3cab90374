"""Finds the local modules that a user's function imports, without running any of them.

A module is "local" if it is the user's own: neither in the standard library, nor installed, nor
part of jtbf. An editable install counts as local. Results map a module's dotted name to its file.

FILE.py is the file that holds the function. A run stores the hashes of the modules that
`modules_beside` and `modules_on_path` find, so neither those nor their order may change.
`with_imports` finds further ones, whose hashes are stored after them.
"""

import ast
import sys
import sysconfig
from collections.abc import Callable, Iterable
from importlib.util import decode_source, find_spec
from pathlib import Path

from jtbf_dist.errors import InputError

MAIN_MODULE = "jtbf_own_scheme"  # the name under which FILE.py is imported
_JTBF_PACKAGES = ("jtbf_dist", "jtbf_cli")
_JTBF_FOLDER = Path(__file__).parents[1]
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")

Name = tuple[str, ...]  # a module's name, split at its dots
Modules = dict[str, Path]


def modules_beside(file: Path) -> Modules:
    """Return the modules and whole packages in the file's folder that it imports, at any depth."""
    return _modules_in(file.parent, _imported_names(file))


def modules_on_path(module_names: Iterable[str]) -> Modules:
    """Return the local ones among the named modules, with what they import from their folders."""
    names = _with_parents(name for name in module_names if name != "__main__")
    found: Modules = {}
    for folder in (Path(entry).absolute() for entry in reversed(sys.path)):  # the first wins
        if not _is_installed(folder):
            found |= _modules_in(folder, names)
    for name in sorted(map(".".join, names)):  # those loaded from a file that is on no path
        file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        if name not in found and file.suffix == ".py" and not _is_installed(file):
            found = modules_beside(file) | found | {name: file}
    return found


def with_relative_imports(file: Path, beside: Modules) -> tuple[str, Modules]:
    """Return the name to import FILE.py under, and its modules: itself, `beside`, relative imports.

    `beside` is from `modules_beside`. The name is MAIN_MODULE, or for a file pkg/sub/FILE.py with
    relative imports it is "pkg.sub." + MAIN_MODULE, so that they resolve.
    """
    top_folder = _top_package_folder(plain_path(file))
    package_folders, main = {}, MAIN_MODULE
    if top_folder:
        top_name = top_folder.name.replace(".", "_")
        if not top_name or top_name in beside:  # the file system's root, or a name that is taken
            top_name += "_package"
        package_folders[top_name] = top_folder
        inner_names = plain_path(file).parent.relative_to(top_folder).parts
        main = ".".join([top_name, *inner_names, MAIN_MODULE])

    def locate(top_name: str) -> list[Path]:
        return [package_folders.get(top_name, file.parent / top_name)]

    return main, with_imports({main: file} | beside, locate)


def _where_python_finds(top_name: str) -> list[Path]:
    """Return a local package's folders, or a local module's path without `.py`."""
    try:
        spec = find_spec(top_name)
    except (ImportError, ValueError):
        return []
    if spec is None or top_name == "__main__":
        return []
    if spec.submodule_search_locations is not None:
        places = [Path(folder) for folder in spec.submodule_search_locations]
    else:
        places = [Path(spec.origin).with_suffix("")] if spec.origin and spec.has_location else []
    return [place for place in map(plain_path, places) if is_local(place)]


def with_imports(
    known: Modules,
    locate: Callable[[str], list[Path]] = _where_python_finds,
    also: Iterable[str] = (),
) -> Modules:
    """Return `known`, the local modules among `also`, and all that they import, at any depth.

    `locate` says where a top-level name leads: by default, where this process would import it from.
    """
    found = dict(known)
    waiting = _with_parents(also)
    for module, path in known.items():
        waiting |= _names_imported_by(module, path)
    while waiting:
        name = waiting.pop()
        module = ".".join(name)
        if module not in found and (file := _source_file(locate(name[0]), name[1:])):
            found[module] = file
            waiting |= _names_imported_by(module, file)
    return found


def _names_imported_by(module: str, file: Path) -> set[Name]:
    try:
        return _imported_names(file, package_of(module, file))
    except InputError:  # importing the file, if that ever happens, will report its syntax
        return set()


def package_of(module: str, file: Path) -> str:
    """Return the package that the module's relative imports start from; "" if there is none."""
    parent, _, last = module.rpartition(".")
    # FILE.py is imported as a plain module, even if it is an __init__.py.
    is_package = file.name == "__init__.py" and last != MAIN_MODULE
    return module if is_package else parent


def is_local(path: Path) -> bool:
    """Tell whether a file or folder is the user's own."""
    is_jtbf = path.is_relative_to(_JTBF_FOLDER) or path.parent.name == "jtbf_cli"
    return not (is_jtbf or _is_installed(path))


def plain_path(path: Path) -> Path:
    """Return the path as an absolute one without `..`, which `sys.path.insert` often brings."""
    return path.resolve() if ".." in path.parts else path.absolute()


def source_text(path: Path) -> str:
    """Return the text of a Python file, in whichever encoding it was saved."""
    try:
        text = decode_source(path.read_bytes())
    except (SyntaxError, UnicodeDecodeError):  # UTF-16, or a code page that is not declared
        from jtbf_dist.system.input_file import read_text

        text = read_text(path)
    return text.encode(errors="replace").decode()


def _is_installed(path: Path) -> bool:
    if path.is_relative_to(_STANDARD_LIBRARY) or {"site-packages", "dist-packages"} & {*path.parts}:
        return True
    # Any other install folder, as from `pip --target`, shows by the *.dist-info folders in it.
    for folder in (path, *path.parents):
        if str(folder) in sys.path:  # only the nearest such folder counts
            return any(folder.glob("*.dist-info"))
    return False


def _modules_in(folder: Path, names: set[Name]) -> Modules:
    """Return the named modules and whole packages in the folder, and what they import from it."""
    found: Modules = {}
    waiting = [names]
    while waiting:
        for name in sorted(waiting.pop(0)):
            place = folder.joinpath(*name)
            paths = [place.with_suffix(".py")]
            if (place / "__init__.py").is_file():
                paths = sorted(place.rglob("*.py"))
            for path in paths:
                module = ".".join(path.relative_to(folder).with_suffix("").parts)
                module = module.removesuffix(".__init__")
                if path.is_file() and module not in found:
                    found[module] = path
                    waiting.append(_imported_names(path))
    return found


def _source_file(places: list[Path], inner_name: Name) -> Path | None:
    """Return the first PLACE/a/b/__init__.py or PLACE/a/b.py for the `inner_name` ("a", "b")."""
    for place in places:
        stem = place.joinpath(*inner_name)
        for file in (stem / "__init__.py", Path(f"{stem}.py")):
            if file.is_file():
                return file
    return None


def _top_package_folder(file: Path) -> Path | None:
    """Return the outermost package that the file's relative imports need; None if it has none."""
    reached: list[Path] = []  # the folder that each import's leading dots stand for
    files = [file]
    for current in files:  # which grows in the loop
        for node in ast.walk(_parse(current)):
            if isinstance(node, ast.ImportFrom) and 0 < node.level <= len(current.parents):
                reached.append(folder := current.parents[node.level - 1])
                names = _with_parents(_names_after_from(node))
                imported = {_source_file([folder], name) for name in names}
                files += [path for path in imported if path and path not in files]
    if not reached:
        return None
    top = min(reached, key=lambda folder: len(folder.parts))
    while top != top.parent and (top.parent / "__init__.py").is_file():
        top = top.parent
    return top


def _imported_names(path: Path, package: str = "") -> set[Name]:
    """Return every name in the file's import statements that may be a module's.

    Relative imports count only if the file's `package` is given.
    """
    names = []
    package_parts = package.split(".") if package else []
    for node in ast.walk(_parse(path)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names += _names_after_from(node)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package_parts):
            # `level` counts the dots: in the package a.b, "." starts at a.b and ".." at a.
            start = package_parts[: len(package_parts) - node.level + 1]
            names += [".".join([*start, name]) for name in _names_after_from(node)]
    return _with_parents(names)


def _names_after_from(node: ast.ImportFrom) -> list[str]:
    """Return `a.b.c` for `from a.b import c`, since `c` may be a module too."""
    return [f"{node.module}.{alias.name}" if node.module else alias.name for alias in node.names]


def _parse(path: Path) -> ast.Module:
    try:
        return ast.parse(source_text(path), path.name)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}. Mend it.") from None


def _with_parents(names: Iterable[str]) -> set[Name]:
    """Return `a`, `a.b` and `a.b.c` for each `a.b.c` that is not one of jtbf's modules."""
    split = [tuple(name.split(".")) for name in names if name]
    return {
        parts[: count + 1]
        for parts in split
        if parts[0] not in _JTBF_PACKAGES
        for count in range(len(parts))
    }
