"""A Python object as bytes for the workers, and as a hash for the run."""

import dis
import io
import marshal
import sys
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

_PLAIN = (type(None), type(...), bool, int, float, complex, str, range, slice)
# What Python adds to a class, and may add later than its definition.
_BOOKKEEPING = (
    *("__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "__doc__"),
    *("_abc_impl", "__annotations__", "__annotate_func__", "__annotations_cache__"),
)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """cloudpickle drops the names of code's files, by which errors find the user's lines."""
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickled_by_value(value: Any) -> bytes:
    _Pickler(stream := io.BytesIO()).dump(value)
    return stream.getvalue()


class Fingerprint:
    """A hash of all that an object's behaviour rests on, the same in every process.

    A pickle will not do: it holds cells' file names and line numbers, and sets in any order. The
    hash covers what cloudpickle sends by value. What it sends by name is hashed by name, and its
    module is noted, so that the source of the user's own modules can be hashed beside it.
    """

    def __init__(self, value: Any) -> None:
        self.modules: set[str] = set()  # that it refers to, or imports
        self.source_paths: set[str] = set()  # of the code that it holds by value
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id its own
        self.hexdigest = self._digest(value).hex()

    def _digest(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _PLAIN:
            return sha256(ascii(value).encode()).digest()
        if kind in (bytes, bytearray):
            return sha256(b"bytes " + value).digest()
        if kind in (set, frozenset):
            return sha256(b"set " + b"".join(sorted(map(self._digest, value)))).digest()
        if kind is not tuple:
            if id(value) in self._seen:
                return sha256(b"again %d" % self._seen[id(value)][0]).digest()
            self._seen[id(value)] = len(self._seen), value
        parts = [kind.__name__, *self._parts(value)]
        return sha256(b"".join(map(self._digest, parts))).digest()

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (tuple, list):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.tobytes()]
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return [value.__name__]
        if isinstance(value, CodeType):
            return self._code_parts(value)
        if isinstance(value, type | FunctionType):
            return self._definition_parts(value)
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            with suppress(TypeError):  # a tensor's pickle holds its address in memory
                return [value.detach().cpu().resolve_conj().numpy()]
        reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            self.modules.add(getattr(value, "__module__", None) or "builtins")
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _code_parts(self, code: CodeType) -> list[Any]:
        self.source_paths.add(code.co_filename)
        imported = ""
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                self.modules.add(imported := step.argval)
            elif step.opname == "IMPORT_FROM":
                self.modules.add(f"{imported}.{step.argval}")
        names = (code.co_names, code.co_varnames, code.co_freevars)
        counts = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount)
        return [code.co_code, code.co_exceptiontable, code.co_consts, names, counts]

    def _definition_parts(self, value: type | FunctionType) -> list[Any]:
        if value.__module__ == "builtins" and isinstance(value, type):
            return [value.__qualname__]
        if _is_importable(value):
            self.modules.add(value.__module__)
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
            return [value.__name__, value.__bases__, members]
        cells = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it is empty
                cells.append(cell.cell_contents)
        known = value.__globals__
        used = {name: known[name] for name in _global_names(value.__code__) if name in known}
        used.pop("__name__", None)
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used, vars(value)]


def _is_importable(value: type | FunctionType) -> bool:
    found: Any = None if value.__module__ == "__main__" else sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _global_names(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if "GLOBAL" in step.opname or step.opname == "LOAD_NAME":
            yield step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
