"""Keeps a record of each own network in run.json, so that edited code never adds to old rows.

The records lie in the manifest's `study`, by the networks' names in the `network` column. Each has
the fields of a `SchemeRecord`, and the `files` of code and data.
"""

from collections.abc import Iterable
from typing import Any

from pydantic_core import to_jsonable_python

from jtbf_dist.errors import InputError
from jtbf_dist.store.manifest import Manifest, SchemeRecord
from jtbf_dist.study.study import Study

KEY = "own_networks"

Records = dict[str, dict[str, Any]]


def with_study(manifest: Manifest, study: Study) -> dict[str, Records]:
    """Return run.json's entry for the run's networks and the study's, or refuse an edited one."""
    added = {
        name: to_jsonable_python({**choice.record.model_dump(), "files": choice.files})
        for name, choice in study.own_networks.items()
    }
    remedy = (
        "Use another --out, or keep both versions by giving the new one a label: --network "
        "NEW=FILE.py:FUNCTION. (--redo-changed is for schemes only.)"
    )
    return _joined([stored_records(manifest), added], remedy)


def of_runs(manifests: Iterable[Manifest]) -> dict[str, Records]:
    """Return run.json's entry for the networks of runs to be merged, or refuse two versions."""
    remedy = "To merge the two versions, sweep one under a label: --network NEW=FILE.py:FUNCTION."
    return _joined(map(stored_records, manifests), remedy)


def stored_records(manifest: Manifest) -> Records:
    """Return the run's records as JSON, with their `files`."""
    return dict(manifest.study.get(KEY, {}))


def stored_networks(manifest: Manifest) -> dict[str, SchemeRecord]:
    """Return the function, label and parameters of each of a run's own networks."""
    return {name: SchemeRecord(**record) for name, record in stored_records(manifest).items()}


def _joined(several: Iterable[Records], remedy: str) -> dict[str, Records]:
    """Return run.json's entry for all these networks, if any, or refuse two versions of one.

    Networks that differ only in their parameters must have the same code, as a plot joins them.
    """
    joined: Records = {}
    for name, record in (item for records in several for item in records.items()):
        for known_name, known in joined.items():
            is_same_function = all(known[key] == record[key] for key in ("function", "label"))
            is_edited = is_same_function and known["source"] != record["source"]
            is_redefined = known_name == name and not (
                is_same_function and known["parameters"] == record["parameters"]
            )
            if is_edited or is_redefined:
                raise InputError(
                    f"The network {name} has changed since the rows of {known_name} were stored: "
                    f"its code, a module that it imports, its data or its parameters. {remedy}"
                )
        joined[name] = record
    return {KEY: joined} if joined else {}
