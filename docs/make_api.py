"""Writes reference/api.md from the public signatures and docstrings. A test keeps it current."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import is_dataclass
from pathlib import Path
from textwrap import dedent, fill
from typing import Any

import jtbf_dist
from jtbf_dist.runs.replay import Replay

PAGE = Path(__file__).parent / "reference" / "api.md"
# The signatures are no Python statements, so the first line tells ruff to leave the page alone.
_INTRODUCTION = """<!-- fmt:off -->

# Python reference

All of `jtbf_dist` that is public; its submodules are not. [make_api.py](../make_api.py) writes this
page from the docstrings, which `help()` shows too."""
_ORDER = """solve Design sweep open_run merge Run Replay scheme SchemeProblem NetworkDraw
    InputError RunError"""
_SECTION = re.compile(r"(Args|Attributes|Raises|Returns|Example):\n")


def page() -> str:
    things = {name: getattr(jtbf_dist, name) for name in jtbf_dist.__all__ if name[0] != "_"}
    things["Replay"] = Replay  # what `Run.replay` returns
    names = sorted(things, key=_ORDER.split().index)
    parts = (part for name in names for part in _entry(name, things[name], "##"))
    return "\n\n".join([_INTRODUCTION, *parts]) + "\n"


def _entry(name: str, thing: Any, level: str) -> Iterator[str]:
    yield f"{level} {name}"
    if inspect.isfunction(thing):
        yield _code(_call(name, thing))
    yield from _markdown(docstring := inspect.getdoc(thing) or "")
    if is_dataclass(thing) and "Attributes:" not in docstring:  # comments describe the fields
        fields = re.findall(
            r"(?m)^    ([a-z]\w*: .*?)(?: = .*?)?(  #.*)?$", inspect.getsource(thing)
        )
        yield _code("\n".join(map("".join, fields)))
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property)):
            yield from _entry(f"{name}.{member}", value, "###")


def _call(name: str, function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return fill(f"{name}{inspect.Signature(bare)}", 96, subsequent_indent="    ")


def _markdown(docstring: str) -> Iterator[str]:
    """Sections of named items become lists, and examples code."""
    for paragraph in docstring.split("\n\n"):
        section = _SECTION.match(paragraph)
        text = dedent(paragraph[section.end() :] if section else paragraph)
        if text.startswith(">>>"):
            yield _code(text)
        elif section and section[1] != "Example":
            items = re.sub(r"\n +", " ", text)
            yield f"{section[1]}:\n\n" + re.sub(r"(?m)^(.+?): ", r"- `\1`: ", items)
        else:
            yield text


def _code(text: str) -> str:
    return f"```python\n{text}\n```"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
