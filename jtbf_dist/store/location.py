"""A folder on a local disk or in object storage."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, quote, unquote, urlencode
from uuid import uuid4

from jtbf_dist.errors import InputError, RunError

if TYPE_CHECKING:
    from pyarrow.fs import FileInfo, FileSystem

TEMPORARY_PREFIX = ".tmp-"
_STORES = {"s3": "s3", "gs": "gs", "gcs": "gs"}
_REMEDIES = {
    errno.ENOSPC: "The disk is full: free some space",
    errno.EDQUOT: "The disk quota is used up: free some space",
    errno.EROFS: "Use a folder on a writable disk",
    errno.EACCES: "Change the folder's permissions or choose another",
    errno.EPERM: "Change the folder's permissions or choose another",
}


@dataclass(frozen=True)
class Location:
    """Where files live. Small and picklable; `str()` of it never shows credentials.

    >>> str(Location.parse("s3://id:secret@bucket/study/").child("gamma"))
    's3://bucket/study/gamma'
    """

    root: str  # an absolute path, or bucket/prefix
    store: str = ""  # "s3" or "gs"; empty for a local disk
    options: str = field(default="", repr=False)  # a URI's query, for pyarrow
    credentials: str = field(default="", repr=False)  # a URI's "id:secret@"

    @classmethod
    def parse(cls, target: Target) -> Location:
        if isinstance(target, Location):
            return target
        if not isinstance(target, str | os.PathLike) or not os.fspath(target).strip():
            raise InputError(f"A run is named by a folder or a URI, not by {target!r}.")
        text = os.fspath(target)
        prefix, separator, rest = text.partition("://")
        if not separator:
            if text.lower().startswith(tuple(f"{store}:/" for store in _STORES)):
                raise InputError("A URI has two slashes, and is text rather than a Path: s3://…")
            expanded = os.path.expanduser(text)  # noqa: PTH111 (keeps an unknown ~name)
            return cls(Path(expanded).absolute().as_posix())
        if prefix.lower() == "file":
            return cls.parse(unquote(rest))
        if prefix.lower() not in _STORES:
            raise InputError(f"Cannot keep a run at {prefix}://. Use a folder, s3:// or gs://.")
        rest, _, options = rest.partition("?")
        credentials = ""
        if "@" in rest and (":" in rest.partition("/")[0] or "@" in rest.partition("/")[0]):
            login, _, rest = rest.partition("@")
            credentials = quote(unquote(login), safe=":") + "@"
        root = "/".join(name for name in rest.split("/") if name)
        if not root:
            raise InputError(f"The URI names no bucket. Write {prefix}://BUCKET/FOLDER.")
        store = _STORES[prefix.lower()]
        return cls(root, store, _s3_options(options) if store == "s3" else options, credentials)

    def __str__(self) -> str:
        if self.store:
            return f"{self.store}://{self.root}"
        with suppress(ValueError, OSError):
            return str(Path(self.root).relative_to(Path.cwd()))
        return self.root

    @property
    def is_local(self) -> bool:
        return not self.store

    @property
    def filesystem(self) -> FileSystem:
        if self.is_local:
            return _filesystem("file:///")
        bucket = self.root.partition("/")[0]
        try:
            return _filesystem(f"{self.store}://{self.credentials}{bucket}?{self.options}")
        except (OSError, ValueError, NotImplementedError) as error:
            raise InputError(self._explain("open", error)) from None

    def child(self, relative: str) -> Location:
        return replace(self, root=self.path(relative))

    def path(self, relative: str = "") -> str:
        """The path that `filesystem` knows a file by."""
        return f"{self.root}/{relative}" if relative else self.root

    def info(self, relative: str = "") -> FileInfo:
        with self.explaining("read"):
            return self.filesystem.get_file_info(self.path(relative))

    def entries(self, relative: str = "") -> list[FileInfo]:
        """What a folder holds, by name; nothing if it does not exist."""
        from pyarrow.fs import FileSelector

        with self.explaining("read"):
            selector = FileSelector(self.path(relative), allow_not_found=True)
            return sorted(self.filesystem.get_file_info(selector), key=lambda entry: entry.path)

    def read_file(self, relative: str) -> bytes:
        with self.explaining("read"), self.filesystem.open_input_file(self.path(relative)) as file:
            data: bytes = file.read()
            return data

    def write_file(self, relative: str, data: bytes) -> None:
        """Create or replace a file in one step: a reader never sees half of it."""
        temporary = TEMPORARY_PREFIX + uuid4().hex
        try:
            self.write_in_place(temporary, data)
            self.move(temporary, relative)
        except BaseException:
            with suppress(RunError):
                self.delete_file(temporary)
            raise

    def write_in_place(self, relative: str, data: bytes) -> None:
        """Write durably, but not atomically."""
        with self.explaining("write to"):
            if self.is_local:
                self.make_folder(relative.rpartition("/")[0])
                with Path(self.path(relative)).open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            else:
                with self.filesystem.open_output_stream(self.path(relative), None) as stream:
                    stream.write(data)

    def move(self, source: str, destination: str) -> None:
        """The destination appears whole. Object storage copies on the server's side."""
        with self.explaining("write to"):
            self.make_folder(destination.rpartition("/")[0])
            self.filesystem.move(self.path(source), self.path(destination))

    def delete_file(self, relative: str) -> None:
        """Delete a file if it is there."""
        with self.explaining("write to"), suppress(FileNotFoundError):
            self.filesystem.delete_file(self.path(relative))

    def make_folder(self, relative: str) -> None:
        """Object storage has no folders, and a marker for one would be a stray object."""
        if self.is_local:
            with self.explaining("write to"):
                Path(self.path(relative)).mkdir(parents=True, exist_ok=True)

    @contextmanager
    def explaining(self, action: str) -> Iterator[None]:
        """Turn a storage fault into a message with a remedy."""
        try:
            yield
        except OSError as error:
            raise RunError(self._explain(action, error)) from None

    def _explain(self, action: str, error: Exception) -> str:
        number = getattr(error, "errno", None)
        if self.is_local:
            cause = os.strerror(number) if number else str(error)
            remedy = _REMEDIES.get(number or 0, "Check the path")
        else:
            cause = str(error).replace(self.credentials, "")
            remedy = "Check that the bucket exists, and your credentials, region and endpoint"
        return f"Cannot {action} {self}: {cause.rstrip('.')}. {remedy}."


Target = str | os.PathLike[str] | Location


def _s3_options(query: str) -> str:
    """Fill in what the AWS variables say, so that workers reach the same server as the driver."""
    options = dict(parse_qsl(query))
    endpoint = (
        options.get("endpoint_override")
        or os.environ.get("AWS_ENDPOINT_URL_S3")
        or os.environ.get("AWS_ENDPOINT_URL")
    )
    if endpoint:
        protocol, _, host = endpoint.rpartition("://")
        options["endpoint_override"] = host.rstrip("/")
        options.setdefault("scheme", protocol or "https")
        # Without a region, pyarrow would ask Amazon about a bucket that is not there.
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        options.setdefault("region", region or "us-east-1")
    return urlencode(options)


@cache
def _filesystem(uri: str) -> FileSystem:
    from pyarrow.fs import FileSystem

    return FileSystem.from_uri(uri)[0]
