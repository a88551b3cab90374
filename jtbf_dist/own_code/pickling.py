"""Turns a callable that no file holds, such as a notebook's function, into bytes and a hash.

The bytes go to the workers. The hash, its "fingerprint", is stored in the run to notice an edit, so
the way in which it is computed must not change.
"""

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

_PLAIN_TYPES = (type(None), type(...), bool, int, float, complex, str, range, slice)
# What Python adds to a class, and may add later than its definition.
_BOOKKEEPING = (
    *("__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "__doc__"),
    *("_abc_impl", "__annotations__", "__annotate_func__", "__annotations_cache__"),
)
# jtbf's own functions and classes are hashed under the modules that held them in release 1.1.0,
# wherever they are now. A new public name goes under "jtbf_dist".
HASHED_MODULE_OF = {
    "Declared": "jtbf_dist.study.own_schemes.declaration",
    "scheme": "jtbf_dist.study.own_schemes.declaration",
    "SchemeProblem": "jtbf_dist.study.own_schemes.problem",
    "Design": "jtbf_dist.beamforming.design",
    "solve": "jtbf_dist.beamforming.design",
    "InputError": "jtbf_dist.errors",
    "RunError": "jtbf_dist.errors",
    "Replay": "jtbf_dist.sweeping.replay",
    "ReplayPoint": "jtbf_dist.sweeping.replay",
    "Run": "jtbf_dist.api",
    "merge": "jtbf_dist.api",
    "open_run": "jtbf_dist.api",
    "sweep": "jtbf_dist.api",
    "NetworkDraw": "jtbf_dist",
}


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Keep the file names of code, which cloudpickle drops, so that errors can quote lines."""
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickled_by_value(value: Any) -> bytes:
    """Return a pickle that holds the code of functions and classes that cannot be imported."""
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


class Fingerprint:
    """A hash of all that an object's behaviour rests on, the same in every process.

    A pickle will not do: it holds cells' file names and line numbers, and sets in any order. The
    hash covers what cloudpickle sends by value. What it sends by name is hashed by name, and its
    module is noted, so that the source of the user's own modules can be hashed beside it.
    """

    def __init__(self, value: Any) -> None:
        self.modules: set[str] = set()  # the modules that it refers to or imports
        self.source_paths: set[str] = set()  # the files or cells of the code that it holds
        self.names: set[str] = set()  # the globals and attributes which that code names
        self._order_seen: dict[int, int] = {}  # by id
        self._kept_alive: list[Any] = []  # so that no id is used twice
        self.hexdigest = self._digest(value).hex()

    def _digest(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _PLAIN_TYPES:
            return sha256(ascii(value).encode()).digest()
        if kind in (bytes, bytearray):
            return sha256(b"bytes " + value).digest()
        if kind in (set, frozenset):
            return sha256(b"set " + b"".join(sorted(map(self._digest, value)))).digest()
        # An object met before is hashed as a back reference, which ends cycles. Tuples are exempt,
        # since whether equal tuples are one object is up to the interpreter.
        if kind is not tuple:
            if id(value) in self._order_seen:
                return sha256(b"again %d" % self._order_seen[id(value)]).digest()
            self._order_seen[id(value)] = len(self._order_seen)
            self._kept_alive.append(value)
        parts = [kind.__name__, *self._parts(value)]
        return sha256(b"".join(map(self._digest, parts))).digest()

    def _parts(self, value: Any) -> list[Any]:
        """Return the simpler values whose hashes make up that of this one."""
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
        return self._instance_parts(value)

    def _instance_parts(self, value: Any) -> list[Any]:
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            with suppress(TypeError):  # a tensor's pickle holds its address in memory
                return [value.detach().cpu().resolve_conj().numpy()]
        reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # pickle's way to say that it is the global of that name
            self.modules.add(getattr(value, "__module__", None) or "builtins")
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _code_parts(self, code: CodeType) -> list[Any]:
        self.source_paths.add(code.co_filename)
        self.names.update(code.co_names)
        imported = ""
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                imported = step.argval
                self.modules.add(imported)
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
            return [_hashed_module(value), value.__qualname__]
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


def _hashed_module(value: type | FunctionType) -> str:
    if value.__module__.partition(".")[0] != "jtbf_dist":
        return value.__module__
    return HASHED_MODULE_OF.get(value.__qualname__.partition(".")[0], value.__module__)


def _is_importable(value: type | FunctionType) -> bool:
    found: Any = None if value.__module__ == "__main__" else sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _global_names(code: CodeType) -> Iterator[str]:
    """Yield the global names that the code uses, and those of the functions defined in it."""
    for step in dis.get_instructions(code):
        if "GLOBAL" in step.opname or step.opname == "LOAD_NAME":
            yield step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
