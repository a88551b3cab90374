"""Reads and changes the files of a folder, on a local disk or in object storage.

Every change to a run goes through `Location`. Runs get shared, so their content is not trusted:
no name and no link inside the folder can lead a write or a delete out of it. The folder itself may
be reached through a link, and reading follows links.
"""

from __future__ import annotations

import errno
import io
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from hashlib import sha256
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import quote, unquote
from uuid import uuid4

from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store import s3
from jtbf_dist.store.ignored_files import is_ignored
from jtbf_dist.store.retries import Retrier, StorageTimeoutError, is_transient, short_message

if TYPE_CHECKING:
    from pyarrow.fs import FileInfo, FileSystem

Answer = TypeVar("Answer")

TEMPORARY_PREFIX = ".tmp-"
_WRITE_ATTEMPTS = 5
_GCS_RETRY_S = 4  # Google's library would retry for 15 minutes without telling the user
_UPLOAD_CHUNK_BYTES = 2**24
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
    """A folder on a disk or in a bucket. It can be sent to workers, and never shows credentials.

    Methods take paths that are relative to it, with forward slashes. A fault of the storage is
    raised as a RunError that names a remedy.

    >>> str(Location.parse("s3://id:secret@bucket/study/").child("gamma"))
    's3://bucket/study/gamma'
    """

    root: str  # an absolute path, or bucket/prefix
    store: str = ""  # "s3" or "gs"; empty for a local disk
    options: str = field(default="", repr=False)  # a URI's query, for pyarrow
    credentials: str = field(default="", repr=False)  # a URI's "id:secret@"
    # In a `child`, the root that the user named. Links are followed up to there, and no further.
    trusted_root: str = field(default="", repr=False, compare=False)

    @classmethod
    def parse(cls, target: Target) -> Location:
        """Turn a path, or a file://, s3:// or gs:// URI, into a location."""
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
            path = unquote(rest)
            has_drive = sys.platform == "win32" and re.match(r"/[A-Za-z]:", path)
            return cls.parse(path[1:] if has_drive else path)
        return cls._in_bucket(prefix, rest)

    @classmethod
    def _in_bucket(cls, prefix: str, rest: str) -> Location:
        """Parse the URI `prefix://rest`, where `rest` is [ID:SECRET@]BUCKET/FOLDER[?OPTIONS]."""
        if prefix.lower() not in _STORES:
            raise InputError(f"Cannot keep a run at {prefix}://. Use a folder, s3:// or gs://.")
        rest, _, options = rest.partition("?")
        credentials = ""
        before_slash = rest.partition("/")[0]  # a secret may contain a slash
        if "@" in rest and (":" in before_slash or "@" in before_slash):
            login, _, rest = rest.partition("@")
            credentials = quote(unquote(login), safe=":") + "@"
        root = "/".join(name for name in rest.split("/") if name)
        if not root:
            raise InputError(f"The URI names no bucket. Write {prefix}://BUCKET/FOLDER.")
        store = _STORES[prefix.lower()]
        if store == "s3":
            options = s3.with_endpoint(options)
        return cls(root, store, options, credentials)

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
        """The Arrow file system of this location. Use it only to read."""
        try:
            return (s3.open_bucket if self.store == "s3" else _filesystem)(self._bucket_uri)
        except (OSError, ValueError, NotImplementedError) as error:
            if is_transient(error):
                raise
            raise InputError(self._explain("open", error)) from None

    @property
    def _bucket(self) -> str:
        return self.root.partition("/")[0]

    @property
    def _bucket_uri(self) -> str:
        if self.is_local:
            return ""
        options = [self.options] if self.options else []
        if self.store == "gs" and "retry_limit_seconds" not in self.options:
            options.append(f"retry_limit_seconds={_GCS_RETRY_S}")
        return f"{self.store}://{self.credentials}{self._bucket}?{'&'.join(options)}"

    def child(self, relative: str) -> Location:
        """Return the location of a file or folder inside this one."""
        return replace(self, root=self.path(relative), trusted_root=self.trusted_root or self.root)

    def path(self, relative: str = "") -> str:
        """Return the full path by which `filesystem` knows a file."""
        return f"{self.root}/{relative}" if relative else self.root

    def info(self, relative: str = "") -> FileInfo:
        """Return a file's type, size and time. An absent file has the type NotFound."""
        return self._request("read", lambda files: files.get_file_info(self.path(relative)))

    def modified_at(self, relative: str) -> float | None:
        """Return when a file last changed, by the storage's clock and uncached; None if absent."""
        if not self.is_local:
            info = self.info(relative)
            return info.mtime_ns / 1e9 if info.is_file else None
        with self.explaining("read"):
            try:
                # NFS asks the server when a file is opened. `stat` alone can be a minute behind.
                with io.FileIO(self.path(relative)) as file:
                    return os.fstat(file.fileno()).st_mtime
            except OSError as error:
                if error.errno in (errno.ENOENT, errno.ESTALE):
                    return None
                raise

    def readable_bytes(self, relative: str) -> int | None:
        """Return the size of a file on a disk, or None if this process cannot open it."""
        with suppress(OSError), io.FileIO(self.path(relative)) as file:
            return os.fstat(file.fileno()).st_size
        return None

    def entries(self, relative: str = "", *, with_ignored: bool = False) -> list[FileInfo]:
        """List a folder, sorted by name. An absent folder is empty.

        Files such as Thumbs.db are left out, unless `with_ignored` is set.
        """
        from pyarrow.fs import FileSelector

        selector = FileSelector(self.path(relative), allow_not_found=True)
        found = self._request("read", lambda files: files.get_file_info(selector))
        kept = (entry for entry in found if with_ignored or not is_ignored(entry.base_name))
        return sorted(kept, key=lambda entry: entry.path)

    def read_file(self, relative: str) -> bytes:
        """Return a file's whole content."""

        def read(files: FileSystem) -> bytes:
            path = self.path(relative)
            if self.store == "gs":
                # Closing a seekable file of Google's storage makes a request while holding the GIL.
                file = files.open_input_stream(path, compression=None)
            else:
                file = files.open_input_file(path)
            with file:
                data: bytes = file.read()
                return data

        return self._request("read", read)

    def write_file(self, relative: str, data: bytes) -> None:
        """Create or replace a file in one step, so that a reader never sees half of it.

        The data goes to a temporary file first. If another process clears that away, taking it
        for the leftover of a killed one, it is written again.
        """
        self._check_stays_inside(relative)
        prefix = temporary_prefix(relative)
        if self.is_local:
            with suppress(OSError):  # such as a folder that is not there yet
                self._remove_files(os.listdir(self.root), prefix)  # noqa: PTH208 (only names count)
        temporary = prefix + uuid4().hex
        try:
            for attempt in range(1, _WRITE_ATTEMPTS + 1):
                self.write_in_place(temporary, data)
                try:
                    self.move(temporary, relative)
                    return
                except RunError:  # worth repeating only if the temporary file has vanished
                    if attempt == _WRITE_ATTEMPTS or self.info(temporary).is_file:
                        raise
        except BaseException:
            with suppress(RunError):
                self.delete_file(temporary)
            raise

    def remove_temporary_files(self) -> None:
        """Delete the temporary files of `write_file`. A writer that still lives writes again."""
        names = [entry.base_name for entry in self.entries() if entry.is_file]
        self._remove_files(names, TEMPORARY_PREFIX)

    def _remove_files(self, names: list[str], prefix: str) -> None:
        """Delete those of the named files that begin with `prefix`, as far as that is possible."""
        for name in names:
            if name.startswith(prefix):
                with suppress(RunError):  # Windows does not delete a file that is open
                    self.delete_file(name)

    def write_in_place(self, relative: str, data: bytes, *, durably: bool = True) -> None:
        """Write a file directly, so that on a disk a reader may see half of it.

        With `durably`, wait until the data would survive a power cut.
        """

        def write(files: FileSystem) -> None:
            if self.is_local:
                _write_to_disk(Path(self.path(relative)), data, durably=durably)
            else:
                with files.open_output_stream(self.path(relative), compression=None) as stream:
                    stream.write(data)

        self._check_stays_inside(relative)
        self._request("write to", write)

    def upload(self, file: Path) -> None:
        """Make this object a copy of a local file, which may be larger than memory."""

        def copy(files: FileSystem) -> None:
            with (
                file.open("rb") as source,
                files.open_output_stream(self.root, compression=None) as sink,
            ):
                shutil.copyfileobj(source, sink, _UPLOAD_CHUNK_BYTES)

        self._request("write to", copy, size_bytes=file.stat().st_size)

    def move(self, source: str, destination: str) -> None:
        """Rename a file, replacing the destination in one step. A bucket's server copies it."""
        self._check_stays_inside(source)
        self._check_stays_inside(destination)
        paths = self.path(source), self.path(destination)
        if self.is_local:
            with self.explaining("write to"):
                try:
                    os.replace(*paths)  # noqa: PTH105 (the driver does this for every part)
                except FileNotFoundError:
                    self.make_folder(destination.rpartition("/")[0])
                    os.replace(*paths)  # noqa: PTH105
        else:  # in two steps, each of which can be repeated if its answer is lost
            self._request("write to", lambda files: files.copy_file(*paths))
            self.delete_file(source)

    def delete_file(self, relative: str) -> None:
        """Delete a file if it is there."""

        def delete(files: FileSystem) -> None:
            with suppress(FileNotFoundError):
                if self.store == "s3":
                    s3.delete_object(self._bucket_uri, self.path(relative))
                else:
                    files.delete_file(self.path(relative))

        self._check_stays_inside(relative)
        self._request("write to", delete)

    def make_folder(self, relative: str) -> None:
        """Create a folder and its parents on a disk. Object storage needs no folders."""
        self.refuse_links(relative)
        if self.is_local:
            with self.explaining("write to"):
                Path(self.path(relative)).mkdir(parents=True, exist_ok=True)

    def refuse_links(self, *relatives: str) -> None:
        """Raise InputError if any of these paths is a link, or lies in a folder that is one."""
        if not self.is_local:
            return
        trusted_root = self.trusted_root or self.root
        for relative in relatives:
            for path in _paths_below(trusted_root, self.path(relative)):
                if _is_link(path):
                    raise InputError(
                        f"{Location(path.as_posix())} is a link, and jtbf changes nothing through "
                        "a link inside a run. Delete the link, or put a copy of what it points to "
                        "in its place. The run's folder itself may be a link."
                    )

    def _check_stays_inside(self, relative: str) -> None:
        """Raise InputError unless changing this file changes nothing outside the folder.

        The file itself may be a link: it is then replaced or deleted, and never followed.
        """
        path = PurePath(relative)
        if path.anchor or ".." in path.parts:
            raise InputError(
                f"{self} names the file {relative!r}, which lies outside it. Restore the run from "
                "a copy, or use another folder."
            )
        self.refuse_links(path.parent.as_posix())

    def _request(
        self, action: str, request: Callable[[FileSystem], Answer], size_bytes: int = 0
    ) -> Answer:
        """Make one request of the file system. Retry while object storage is unavailable."""
        with self.explaining(action):
            if self.is_local:
                return request(self.filesystem)
            retrier = _retrier(self._bucket_uri, f"{self.store}://{self._bucket}")
            return retrier.call(lambda: request(self.filesystem), size_bytes)

    @contextmanager
    def explaining(self, action: str) -> Iterator[None]:
        """Turn an OSError inside the block into a RunError that says "Cannot ACTION FOLDER"."""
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
            cause = short_message(error).replace(self.credentials, "")
            timed_out = isinstance(error, StorageTimeoutError)
            likeliest = "the network" if timed_out else "that the bucket exists"
            remedy = f"Check {likeliest}, and your credentials, region and endpoint"
        return f"Cannot {action} {self}: {cause.rstrip('.')}. {remedy}."


Target = str | os.PathLike[str] | Location


def temporary_prefix(destination: str) -> str:
    """Return the prefix of a destination's temporary files, by which leftovers are found."""
    return f"{TEMPORARY_PREFIX}{sha256(os.fsencode(destination)).hexdigest()[:12]}-"


@lru_cache
def _paths_below(root: str, path: str) -> tuple[Path, ...]:
    """Return each path on the way from a root down to `path`. It does not look at the disk.

    >>> [step.as_posix() for step in _paths_below("/run", "/run/metrics/parts")]
    ['/run/metrics', '/run/metrics/parts']
    """
    names = PurePath(path.removeprefix(root).lstrip("/")).parts
    return tuple(Path(root, *names[: depth + 1]) for depth in range(len(names)))


def _is_link(path: Path) -> bool:
    """Return whether a path is a symbolic link or a Windows junction, which `is_symlink` misses."""
    try:
        path.readlink()
    except (OSError, ValueError):
        return False
    return True


def _write_to_disk(path: Path, data: bytes, *, durably: bool) -> None:
    """Write a file, making its folder if need be. The caller has checked the folder for links."""
    try:
        if _is_link(path) or path.stat().st_nlink > 1:  # writing would change another file too
            path.unlink()
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        if durably:
            file.flush()
            os.fsync(file.fileno())


@cache
def _filesystem(bucket_uri: str) -> FileSystem:
    """Return a bucket's file system, or the local one for an empty URI."""
    from pyarrow.fs import FileSystem, LocalFileSystem

    return FileSystem.from_uri(bucket_uri)[0] if bucket_uri else LocalFileSystem()


@cache
def _retrier(bucket_uri: str, name: str) -> Retrier:
    """Return the retrier that all locations with this `bucket_uri`, the cache's key, share."""
    return Retrier(name)
