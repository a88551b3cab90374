"""Checks the command given to `jtbf submit` here, and restates it for the cluster's head node.

The head runs the command, so paths are changed to where the uploaded files will lie there.
"""

from typing import Any

import typer

from jtbf_cli.study_options import given_study
from jtbf_cli.terminal import say
from jtbf_dist.analysis.precision import Precision
from jtbf_dist.cluster.launch.job import Submission, place_on_head
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.store.location import Location
from jtbf_dist.study import command_line
from jtbf_dist.study.config import make_study

_COMMANDS = ("sweep", "paper")


def pack_command(words: list[str], context: typer.Context) -> Submission:
    """Parse the words after `--` as the head would, and pack them with their input files.

    A sweep's settings are restated as flags, so that the head needs no config file.
    """
    if words[0] == "jtbf" and len(words) > 1:
        words = words[1:]
    name, *arguments = words
    if name not in _COMMANDS:
        raise unknown_name("command to submit", name, _COMMANDS)
    root: Any = context.find_root()
    command = root.command.get_command(root, name)
    parsed = command.make_context(name, arguments, parent=root)
    values = parsed.params  # by the option's Python name, such as no_ray
    _check_run_options(name, values)
    values["out"] = _out_on_head(values["out"])
    values["address"] = "auto"  # joins the Ray that runs on the head

    restated, inputs, import_folders = [name], [], []
    if name == "sweep":
        study = given_study(parsed)
        inputs = study.input_files()
        codes = [choice.code for choice in study.choices if choice.code]
        import_folders = [folder for code in codes for folder in code.import_folders]
        paths = [*inputs, *import_folders]
        restated += command_line.arguments(study, lambda path: place_on_head(path, paths))
    else:  # `jtbf paper` has only these two settings, and make_study refuses bad ones
        make_study(realizations=values["realizations"], seed=values["seed"])
    for option in command.params:  # the other options, such as --out, unless at their defaults
        if values.get(option.name) not in (None, option.default):
            flag = option.opts[0]
            restated += [flag] if option.is_flag else [flag, str(values[option.name])]
    job = Submission(restated, inputs, import_folders)
    writes_to_bucket = "://" in (values["out"] or "")
    if not writes_to_bucket and not values.get("dry_run"):
        say(
            "Warning: the results will be on the head node's disk, which goes away with the "
            "cluster. Give --out s3://… or gs://…, or copy them off first (`ray rsync-down`). "
            "A relative folder starts in the head's home folder."
        )
    return job


def _check_run_options(command_name: str, values: dict[str, Any]) -> None:
    if values["address"] not in (None, "auto") or values["no_ray"]:
        raise InputError(
            f"A submitted {command_name} runs on the cluster it is sent to. "
            "Leave out --no-ray, and put --address before the --."
        )
    if values["workers"] is not None and values["workers"] < 1:
        raise InputError(f"--workers must be 1 or more, not {values['workers']}.")
    if values.get("precision") is not None:
        Precision.parse(values["precision"])


def _out_on_head(out: str | None) -> str | None:
    """Restate --out so that it means the same on the head, and refuse one with credentials."""
    if out is None:
        return None
    location = Location.parse(out)
    if location.is_local:
        is_file_uri = "://" in out  # a plain path stays as typed, for the head to resolve
        return location.root if is_file_uri else out
    if location.credentials:
        raise InputError(
            "--out holds credentials, which the cluster would show in its job list and logs. "
            "Leave them out: the nodes use their own access to the bucket."
        )
    # An endpoint from this machine's environment goes into the URI's query, as the head lacks it.
    return f"{location}?{location.options}".removesuffix("?")
