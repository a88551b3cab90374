"""Writes the launch files of `jtbf cluster config` by filling in a provider's templates.

A provider is AWS, Google Cloud, Kubernetes or Slurm. In a template, `@name@` stands for a value.
Every provider's files come with a folder node/, from which each node installs jtbf.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from jtbf_dist._version import __version__
from jtbf_dist.cluster.launch.providers import Options, common_values, find_provider
from jtbf_dist.cluster.launch.this_code import WHEEL_NAME, Versions, build_wheel
from jtbf_dist.errors import InputError

_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Launch:
    """A provider's filled-in files, and the commands that the user runs next."""

    files: dict[str, str]  # text by relative path; `write_launch` adds the wheel
    next_steps: str


def plan_launch(provider_name: str, options: Options, versions: Versions) -> Launch:
    """Check the options and fill in the provider's templates, without writing anything."""
    provider = find_provider(provider_name)
    values = {
        **common_values(options),
        **provider.values(options),
        "python": versions.python,
        "python_minor": versions.python.rpartition(".")[0],
        "ray": versions.libraries["ray[default]"],
        "jtbf": __version__,
        "wheel": WHEEL_NAME,
    }

    def fill(text: str) -> str:
        return re.sub(r"@([a-z_]+)@", lambda field: str(values[field[1]]), text)

    def template(name: str) -> str:
        # Templates have no leading dot: packaging tools may drop hidden files.
        return fill((_TEMPLATES / name.removeprefix(".")).read_text(encoding="utf-8"))

    if "autoscaler_packages" in values:  # AWS and Google Cloud, whose files share these commands
        _check_launcher_has_tokens(versions.libraries["ray[default]"])
        values["launcher_commands"] = template("launcher-commands.yaml").rstrip()
    files = {name: template(name) for name in provider.files}
    files["node/install.sh"] = template("install.sh")
    pins = [f"{name}=={version}\n" for name, version in versions.libraries.items()]
    files["node/requirements.txt"] = "".join(pins)
    return Launch(files, fill(provider.next_steps))


def _check_launcher_has_tokens(ray_version: str) -> None:
    """Refuse a Ray whose `ray up` does not know `auth_mode`, which gives the cluster its token."""
    major, minor, *_ = ray_version.split(".")
    if (int(major), int(minor)) < (2, 61):
        raise InputError(
            f"The launcher of Ray {ray_version} cannot give a cluster a token. "
            "Run `pip install 'ray[default]>=2.61'`, and then this command again."
        )


def write_launch(launch: Launch, folder: Path, *, force: bool) -> list[Path]:
    """Write the files and a wheel of this code. Only `force` overwrites a file that differs."""
    contents = {folder / name: text.encode() for name, text in launch.files.items()}
    try:
        differing = [
            str(path)
            for path, data in contents.items()
            if path.exists() and path.read_bytes() != data
        ]
        if differing and not force:
            raise InputError(
                f"This would change {', '.join(differing)}. "
                "Give --force to overwrite, or another --out."
            )
        contents[folder / "node" / WHEEL_NAME] = build_wheel()
        for path, data in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Give a writable folder as --out."
        ) from None
    return list(contents)
