"""Finding users' own schemes, `FILE.py:FUNCTION`, and the source that each depends on."""

from __future__ import annotations

import ast
import inspect
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from jtbf_dist.beamforming.registry import Scheme, find_scheme
from jtbf_dist.errors import InputError
from jtbf_dist.inputs.input_file import InputFile, read_text
from jtbf_dist.inputs.value_types import split_list
from jtbf_dist.study.settings import Study

_OURS = ("jtbf_dist", "jtbf_cli")


def name_schemes(entries: Any) -> tuple[list[str], dict[str, tuple[InputFile, ...]]]:
    """Each scheme's name in the rows, and the own ones' files. A name has no folder in it."""
    names: list[str] = []
    own: dict[str, tuple[InputFile, ...]] = {}
    for entry in split_list(entries):
        text = _reference_to(entry) if callable(entry) else str(entry).strip()
        if ":" not in text and not text.lower().endswith(".py"):
            names.append(find_scheme(text.lower()).name)
            continue
        path, _, function = (part.strip() for part in text.rpartition(":"))
        if not path.lower().endswith(".py") or not function.isidentifier():
            raise InputError(f"Give an own scheme as FILE.py:FUNCTION, not {text!r}.")
        name, files = f"{Path(path).name}:{function}", _with_local_imports(path)
        if own.setdefault(name, files) != files:
            raise InputError(f"Two different files give the scheme {name}. Rename one.")
        names.append(name)
    if not names:
        raise InputError("There is no scheme to run. Name one, as in --schemes r-jtbf,zf.")
    return list(dict.fromkeys(names)), own


def resolve_schemes(study: Study) -> list[Scheme]:
    """The schemes, ready to send to workers. Each own one is first tried on realization 0."""
    return [
        _own_scheme(study, name) if name in study.own_schemes else find_scheme(name)
        for name in study.schemes
    ]


def _own_scheme(study: Study, name: str) -> Scheme:
    from jtbf_dist.study.first_problem import first_problem
    from jtbf_dist.study.own_schemes.design import OwnDesign, naming_realizations
    from jtbf_dist.study.own_schemes.shipped_source import ShippedSource

    files = study.own_schemes[name]
    for file in files:
        file.check_unchanged()
    texts = tuple((str(file.path), _source_text(file.path)) for file in files)
    design = OwnDesign(name, ShippedSource(texts))
    with naming_realizations([0]):
        design(first_problem(study), study.solver)
    return Scheme(name, design, ("gamma_db", "rho", "csi_error"))


def _reference_to(function: Any) -> str:
    is_plain = inspect.isfunction(function) and function.__qualname__.isidentifier()
    if not is_plain or function.__module__ == "__main__":
        raise InputError(
            "An own scheme must be a top-level function in a .py file of its own, so that a "
            "run can tell when it changes. Move it there, and import it or name it as "
            "'FILE.py:FUNCTION'."
        )
    return f"{inspect.getfile(inspect.unwrap(function))}:{function.__name__}"


def _with_local_imports(path: str) -> tuple[InputFile, ...]:
    """The file, then every module and package beside it that it imports, at any depth."""
    main = InputFile.at(path)
    found = [main.path]
    for current in found:  # which grows as we go
        for name in sorted(_imported_names(current)):
            beside = main.path.parent.joinpath(*name)
            paths = [beside.with_suffix(".py")]
            if (beside / "__init__.py").is_file():
                paths = sorted(beside.rglob("*.py"))
            # A neighbour may import the main file in turn, which then comes twice.
            found += [other for other in paths if other.is_file() and other not in found[1:]]
    return tuple(map(InputFile.at, found))


def _imported_names(path: Path) -> set[tuple[str, ...]]:
    """`from a.b import c` may import any of a, a.b and a.b.c."""
    try:
        tree = ast.parse(_source_text(path), path.name)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}. Mend it.") from None
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    split = [tuple(name.split(".")) for name in names if name.partition(".")[0] not in _OURS]
    return {parts[: count + 1] for parts in split for count in range(len(parts))}


def _source_text(path: Path) -> str:
    try:
        text = decode_source(path.read_bytes())
    except (SyntaxError, UnicodeDecodeError):  # UTF-16, or a code page that is not declared
        text = read_text(path)
    return text.encode(errors="replace").decode()
