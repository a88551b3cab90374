"""Pickles what Ray's tasks take and return, in a form that the driver can unpickle quickly.

The driver handles every result of a sweep alone, so its time per result limits a large cluster.
"""

import io
import pickle
from typing import Any

import numpy as np
import pyarrow as pa

_MIN_SHARED_BUFFER_BYTES = 2**16


class QuickPickle:
    """Wraps a value to pickle it in the quick form. Unpickling gives the bare value again."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        large_buffers = []

        def set_aside_if_large(buffer: pickle.PickleBuffer) -> bool:
            """Return True to have the buffer pickled, or move it to `large_buffers`."""
            if buffer.raw().nbytes < _MIN_SHARED_BUFFER_BYTES:
                return True
            # As an array it stays in Ray's shared memory. As bytes it would be copied out.
            large_buffers.append(np.frombuffer(buffer.raw(), np.uint8))
            return False

        _Pickler(file, protocol=5, buffer_callback=set_aside_if_large).dump(self._value)
        return _unpickle, (file.getvalue(), large_buffers)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        """Send a table as one Arrow stream. By default it is rebuilt column by column."""
        if not isinstance(value, pa.Table):
            return NotImplemented
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, value.schema) as stream:
            stream.write_table(value)
        return _read_table, (sink.getvalue().to_pybytes(),)


def _unpickle(data: bytes, buffers: list[Any]) -> Any:
    return pickle.loads(data, buffers=buffers)


def _read_table(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()
