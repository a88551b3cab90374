"""The manual's format.md lists the format that the code writes, and its example in runs.md runs."""

import re
from pathlib import Path

import pytest

from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.columns import COLUMNS
from jtbf_dist.store.grid import FIRST_AXES
from jtbf_dist.store.manifest import Manifest, RowFormat

DOCS = Path(__file__).parents[2] / "docs"


def test_the_format_page_lists_every_column_status_and_field():
    page = (DOCS / "reference/format.md").read_text(encoding="utf-8")
    columns = re.findall(r"^\| `(\w+)` \| (string|float64|int32|int64|bool) \|", page, re.MULTILINE)
    assert columns == [
        (f.name, str(f.type).replace("double", "float64"))
        for f in RowFormat(FIRST_AXES, tuple(COLUMNS), "").schema
    ]
    for name in (*STATUS_NAMES, *Manifest.model_fields):
        assert f"`{name}`" in page


@pytest.mark.slow
def test_the_python_example_runs(tmp_path, monkeypatch):
    page = (DOCS / "guide/runs.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example.replace('out="runs/python"', 'out="runs/python", no_ray=True'), {})
    assert (tmp_path / "runs" / "python" / "report" / "index.html").exists()
