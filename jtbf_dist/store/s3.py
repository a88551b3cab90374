"""Sets up Arrow's S3 file system for jtbf: which server it asks, and in how few requests."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, quote, urlencode

if TYPE_CHECKING:
    from pyarrow.fs import S3FileSystem

# The (bucket URI, folder) pairs in which `delete_object` has had to use Arrow's ordinary delete.
_FOLDERS_WITH_MARKERS: set[tuple[str, str]] = set()


def with_endpoint(query: str) -> str:
    """Add the environment's S3 endpoint to a URI's query, so that workers use the same server."""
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
def open_bucket(bucket_uri: str) -> S3FileSystem:
    """Return the file system for `s3://BUCKET?OPTIONS`, which uploads small files in one request.

    Older releases of pyarrow refuse the option for that, and take three requests.
    """
    from pyarrow import ArrowInvalid
    from pyarrow.fs import FileSystem

    with suppress(ArrowInvalid):
        return FileSystem.from_uri(_with_options(bucket_uri, allow_delayed_open="true"))[0]
    return FileSystem.from_uri(bucket_uri)[0]


def delete_object(bucket_uri: str, path: str) -> None:
    """Delete the object at BUCKET/KEY, or raise FileNotFoundError, and write no folder marker.

    After each delete Arrow uploads a *marker*, an empty object named `FOLDER/`, unless the file lay
    directly in a bucket. So to delete BUCKET/a/b/file, Arrow is told that the bucket is b and the
    endpoint is SERVER/BUCKET/a, which gives the same URL. If that fails, the ordinary delete is
    used.
    """
    files, folder = open_bucket(bucket_uri), path.rpartition("/")[0]
    above = folder.rpartition("/")[0]
    if above and (bucket_uri, folder) not in _FOLDERS_WITH_MARKERS:
        with suppress(OSError, ValueError):
            inner_files = open_bucket(_uri_inside(bucket_uri, files.region, above))
            inner_files.delete_file(path.removeprefix(f"{above}/"))
            return
    files.delete_file(path)
    _FOLDERS_WITH_MARKERS.add((bucket_uri, folder))  # the file was there, so the trick has failed


def _uri_inside(bucket_uri: str, region: str, folder: str) -> str:
    """Return the URI of a file system whose endpoint is the URL of BUCKET/FOLDER."""
    amazon = f"s3.{region}.amazonaws.com{'.cn' if region.startswith('cn-') else ''}"
    server = dict(parse_qsl(bucket_uri.partition("?")[2])).get("endpoint_override", amazon)
    return _with_options(bucket_uri, endpoint_override=f"{server}/{quote(folder)}", region=region)


def _with_options(bucket_uri: str, **options: str) -> str:
    bucket, _, query = bucket_uri.partition("?")
    return f"{bucket}?{urlencode(dict(parse_qsl(query)) | options, quote_via=quote)}"
