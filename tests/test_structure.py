"""Imports run one way, start-up stays light, and the manual's links and examples hold."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "beamforming": set(),
    "network": {"beamforming"},
    "store": set(),
    "study": {"beamforming", "network"},
    "analysis": {"store", "beamforming"},
    "sweeping": {"beamforming", "network", "store", "study", "analysis"},
    "cluster": {"sweeping"},
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    files = (ROOT / "jtbf_dist" / folder).rglob("*.py")
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    imported = set(re.findall(r"(?:from|import) jtbf_dist\.(\w+)", source)) & {*MAY_IMPORT, "api"}
    assert imported - {folder} == MAY_IMPORT[folder]
    assert not re.search(r"(from|import) jtbf_cli\b", re.sub(r'".*"', "", source))
    assert folder in ("sweeping", "cluster") or not re.search(r"(from|import) ray\b", source)


@pytest.mark.parametrize("arguments", ["--help", "sweep --rho 1", "sweep --schemes nope"])
def test_help_and_input_errors_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "jtbf_cli", *arguments.split()]
    loaded = set(
        re.findall(r"\| +(\w+)", subprocess.run(command, capture_output=True, text=True).stderr)
    )
    assert "typer" in loaded
    assert not loaded & {
        "ray",
        "numba",
        "cvxpy",
        "scipy",
        "pyarrow",
        "duckdb",
        "matplotlib",
        "h5py",
    }


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"\s]+)[)"]', page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]


def test_the_model_pages_example_runs():
    page = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert names["solved"].any()
