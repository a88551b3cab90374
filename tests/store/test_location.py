"""Files on a disk and on mock S3: paths, URIs, credentials, and the messages for faults."""

import errno
import os
import pickle
from pathlib import Path

import pytest

from jtbf_dist import InputError, RunError
from jtbf_dist.store.location import Location


def test_files_are_written_replaced_and_deleted(location):
    location.write_file("a/b.csv.gz", b"first")
    location.write_file("a/b.csv.gz", b"second")
    assert pickle.loads(pickle.dumps(location)).child("a").read_file("b.csv.gz") == b"second"
    assert [entry.base_name for entry in location.entries()] == ["a"]
    location.delete_file("a/b.csv.gz")
    location.delete_file("a/b.csv.gz")
    assert location.entries("a") == []


@pytest.mark.parametrize(
    ("number", "words"),
    [(errno.ENOSPC, "disk is full"), (errno.EROFS, "Read-only"), (errno.EACCES, "permissions")],
)
def test_a_failed_write_names_the_cause_and_keeps_the_old_file(
    tmp_path, monkeypatch, number, words
):
    def fail(_):
        raise OSError(number, os.strerror(number))

    location = Location.parse(tmp_path)
    location.write_file("run.json", b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(RunError, match=words):
        location.write_file("run.json", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"run.json": b"old"}


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("", "folder or a URI"),
        (7, "folder or a URI"),
        ("ftp://host/run", "s3:// or gs://"),
        ("s3://", "no bucket"),
        ("s3:/bucket/run", "two slashes"),
        (Path("gs://bucket/run"), "two slashes"),
    ],
)
def test_bad_targets_are_refused(target, words):
    with pytest.raises(InputError, match=words):
        Location.parse(target)


@pytest.mark.parametrize("secret", ["hunter2", "hun/ter2", "hun%2Fter2"])
def test_credentials_in_a_uri_work_and_never_show(s3_uri, secret):
    location = Location.parse(s3_uri.replace("s3://", f"s3://someone:{secret}@"))
    location.write_file("file", b"data")
    assert Location.parse(s3_uri).read_file("file") == b"data"
    with pytest.raises(RunError) as error:
        location.read_file("absent")
    assert "ter2" not in f"{location} {location!r} {error.value}"


def test_the_endpoint_variable_travels_with_the_location(s3_uri, s3_endpoint, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
        location = Location.parse(s3_uri.partition("?")[0])
    assert location == Location.parse(s3_uri)


def test_a_missing_bucket_is_explained(s3_uri):
    with pytest.raises(RunError, match="bucket exists"):
        Location.parse(s3_uri.replace("bucket-", "absent-")).write_file("file", b"data")
