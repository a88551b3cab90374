"""Config and style files are read in the encodings that Windows programs save them in."""

import pytest

from jtbf_dist.report.look import read_look
from jtbf_dist.settings.config_file import read_config

pytestmark = pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])


def test_a_style_file(tmp_path, encoding):
    (tmp_path / "style").write_text("# Größe\nfont.size: 9.5\n", encoding, newline="\r\n")
    assert read_look(tmp_path / "style", None, print).style == {"font.size": 9.5}


def test_a_path_in_a_config_file(tmp_path, encoding):
    (tmp_path / "study.toml").write_text('sites = "Zürich.csv"\n', encoding, newline="\r\n")
    assert read_config(tmp_path / "study.toml") == {"sites": str(tmp_path / "Zürich.csv")}
