"""Opening a run: what is refused as not being one, and that damage to a part is noticed."""

import json

import numpy as np
import pytest

from jtbf_dist import InputError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import FIRST_AXES, Point
from jtbf_dist.store.parts import decode, encode


def test_the_manifest_comes_back(location, manifest):
    assert RunFolder.find(location) is None
    RunFolder.create(location, manifest)
    folder = RunFolder.open(location)
    assert folder.manifest == manifest
    assert folder.dataset().count_rows() == 0


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("notes.txt", "", "not a run.*notes.txt.*empty"),
        ("run.json", "{", "not valid JSON"),
        ("run.json", "[1]", "no format_version"),
        ("run.json", json.dumps({"format_version": 4}), "version 4.*Upgrade jtbf"),
        ("run.json", json.dumps({"format_version": 1}), "damaged: KeyError"),
        ("run.json", json.dumps({"format_version": 2}), "damaged: networks"),
    ],
)
def test_what_is_not_a_readable_run_is_refused(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=words):
        RunFolder.open(tmp_path)


def test_a_file_or_nothing_is_not_a_run(tmp_path):
    with pytest.raises(InputError, match="no run at"):
        RunFolder.open(tmp_path / "run")
    (tmp_path / "run").touch()
    with pytest.raises(InputError, match="is a file"):
        RunFolder.open(tmp_path / "run")


@pytest.mark.slow
def test_no_damage_to_a_part_changes_a_value_unnoticed(manifest, make_rows):
    rows = make_rows([Point("zf", tuple(dict.fromkeys(FIRST_AXES, 1).items()))], range(300)).rows
    data = encode(rows, manifest.row_format)
    assert decode(data, manifest).equals(rows)
    random = np.random.default_rng(0)
    refused = 0
    for at in random.integers(len(data), size=1500):
        flipped = data[at] ^ 1 << random.integers(8)
        try:
            read = decode(data[:at] + bytes([flipped]) + data[at + 1 :], manifest)
        except ValueError:
            refused += 1
        else:
            assert read.equals(rows), f"byte {at} of {len(data)}"
    assert refused > 500


def test_a_folder_of_runs_names_one_of_them(tmp_path):
    (tmp_path / "gamma").mkdir()
    (tmp_path / "gamma" / "run.json").touch()
    with pytest.raises(InputError, match=r"such as .*gamma"):
        RunFolder.open(tmp_path)
