"""Rewrites the launch files of this folder from jtbf_dist/cluster/launch/templates."""

import re
import tomllib
from pathlib import Path

from jtbf_dist.cluster.launch.launch_files import plan_launch
from jtbf_dist.cluster.launch.providers import Options
from jtbf_dist.cluster.launch.this_code import Versions

HERE = Path(__file__).parent
PYTHON = "3.11.7"
CLOUD = {"bucket": "my-results", "ssh_cidr": "203.0.113.7/32"}
EXAMPLES = {
    "aws": {**CLOUD, "region": "eu-west-1"},
    "gcp": {**CLOUD, "region": "europe-west4", "project": "my-project"},
    "kubernetes": {"bucket": "s3://my-results", "image": "registry.example.org/me/jtbf:1"},
    "slurm": {},
}


def example_files() -> dict[Path, str]:
    """The examples pin what constraints.txt does, whatever is installed here."""
    lines = (HERE.parent / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if "==" in line)
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]
    names = [re.split("[<>]", requirement)[0] for requirement in project["dependencies"]]
    libraries = {name: pins[name.partition("[")[0]] for name in names}
    return {
        HERE / name: text
        for provider, options in EXAMPLES.items()
        for name, text in plan_launch(
            provider, Options(**options), Versions(PYTHON, libraries)
        ).files.items()
    }


if __name__ == "__main__":
    for path, text in example_files().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
