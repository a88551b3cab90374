"""An input file's hash is remembered, but never for contents that have changed."""

import hashlib
import os
import time

from jtbf_dist.system.input_file import InputFile


def test_a_file_is_hashed_once_and_again_when_it_changes(tmp_path, monkeypatch):
    path = tmp_path / "h.npy"
    path.write_bytes(b"one")
    hashed, digest = [], hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda *a: hashed.append(a) or digest(*a))
    with monkeypatch.context() as later:
        later.setattr(time, "time_ns", lambda: path.stat().st_ctime_ns + 10**10)
        InputFile.at(path).check_unchanged()
    assert len(hashed) == 1

    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:
        path.write_bytes(b"two")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert InputFile.at(path).sha256 == hashlib.sha256(b"two").hexdigest()


def test_a_file_that_was_just_written_is_never_taken_for_its_earlier_self(tmp_path):
    path = tmp_path / "h.npy"
    for content in (b"%03d" % number for number in range(200)):
        path.write_bytes(content)
        assert InputFile.at(path).sha256 == hashlib.sha256(content).hexdigest()
