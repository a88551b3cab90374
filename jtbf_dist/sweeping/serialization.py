"""Results on their way from a worker, in a form that takes the driver little time to open."""

from __future__ import annotations

import io
import pickle
from typing import Any

import numpy as np
import pyarrow as pa


class Sealed:
    """Return it from a task in place of its value. Whoever gets the result gets the value."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Any, ...]:
        file, buffers = io.BytesIO(), list[pickle.PickleBuffer]()

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if is_small := buffer.raw().nbytes < 2**16:
                return is_small
            buffers.append(buffer)
            return False

        _Pickler(file, 5, buffer_callback=stays_inside).dump(self._value)
        # Ray leaves an array in shared memory, where it would copy bytes out.
        return _opened, (file.getvalue(), [np.frombuffer(one.raw(), np.uint8) for one in buffers])


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        """Arrow and Ray would each rebuild a table in Python, column by column."""
        if not isinstance(value, pa.Table):
            return NotImplemented
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), value.schema) as stream:
            stream.write_table(value)
        return _table, (sink.getvalue().to_pybytes(),)


def _opened(data: bytes, buffers: list[Any]) -> Any:
    return pickle.loads(data, buffers=buffers)


def _table(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()
