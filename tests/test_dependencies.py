"""What pyproject.toml declares."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
LINES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
DECLARED = {requirement.name: requirement.specifier for requirement in map(Requirement, LINES)}
PINNED_BY_THEIR_PARENTS = {"llvmlite", "pydantic_core"}


@pytest.mark.slow
def test_every_imported_package_is_declared():
    imported = set()
    for file in [*ROOT.glob("jtbf_dist/**/*.py"), *ROOT.glob("cli/**/*.py")]:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    imported -= {*sys.stdlib_module_names, *PINNED_BY_THEIR_PARENTS, "jtbf_dist", "jtbf_cli"}
    providers = packages_distributions()
    assert {canonicalize_name(providers[name][0]) for name in imported} == set(DECLARED)


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("numba", "0.61.2"),
        ("rich", "13.9.4"),
        ("matplotlib", "3.10.0"),
        ("cvxpy", "1.6.7"),
        ("ray", "2.55.0"),
        ("ray", "2.70.0"),
        ("numba", "0.70.0"),
    ],
)
def test_the_versions_of_colab_and_of_labs_clusters_are_allowed(name, version):
    assert version in DECLARED[name]
