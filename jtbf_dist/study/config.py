"""From a config file and flags to a checked study."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.settings import relevance
from jtbf_dist.settings.config_file import by_name, read_config
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.settings.values import axis_named, read_values
from jtbf_dist.store.grid import FIRST_AXES, value_order
from jtbf_dist.study import error_model
from jtbf_dist.study.schemes import SchemeChoice, choose_schemes
from jtbf_dist.study.study import Study


def make_study(config: str | os.PathLike[str] | None = None, **overrides: Any) -> Study:
    """Check everything that can be checked before work starts, input files included.

    `overrides` take the config file's names and win over it. None means "not given".

    >>> make_study(gamma_db="0:5:10", cells=[7, 3]).axes
    {'gamma_db': (0.0, 5.0, 10.0), 'rho': (0.1,), 'nt': (4,), 'csi_error': (0.1,), 'cells': (3, 7)}
    """
    from_config = {} if config is None else read_config(Path(config))
    from_flags = by_name(overrides)
    given = from_config | from_flags
    labels = {name: f"{name} in {config}" for name in from_config}
    labels |= {name: SETTINGS[name].typed_as for name in from_flags}

    schemes = choose_schemes(given.pop("schemes", SETTINGS["schemes"].default))
    # In the table's order, so that a typo shows before any large file is hashed.
    read = {n: read_values(SETTINGS[n], given[n], labels[n]) for n in SETTINGS if n in given}
    error_model.refuse_idle_csi_error(read, labels)
    study = assemble(read, schemes)
    if study.values["channels"]:
        study = _with_defaults_of_the_file(study, read)

    from jtbf_dist.study.checks import check_grid  # numpy is slow to import

    check_grid(study, labels)
    return study


def assemble(read: Mapping[str, list[Any]], schemes: dict[str, SchemeChoice]) -> Study:
    """A study from each given setting's checked values, in the order typed."""
    lists = {name: read.get(name, [setting.default]) for name, setting in SETTINGS.items()}
    if all(lists["pilots"]):
        lists["csi_error"] = [None]
    groups = [tuple(map(axis_named, group)) for group in lists["together"][0] or ()]
    _check_groups(groups, lists)
    side_by_side = {name for group in groups for name in group}
    for name, values in lists.items():
        if name not in side_by_side and len(values) > 1:
            lists[name] = sorted(set(values), key=value_order)
    if error_model.has_both_models(lists["pilots"]):
        lists |= error_model.error_steps(lists["csi_error"], lists["pilots"])
        groups.append(error_model.ERROR_AXES)
    axes = {name: tuple(v) for name, v in lists.items() if name in FIRST_AXES or len(v) > 1}
    firsts = {name: values[0] for name, values in lists.items()}
    firsts = relevance.with_implied(firsts, relevance.cases_of(lists.__getitem__))
    extent = {"schemes": tuple(schemes), "together": tuple(groups) or None}
    return Study(firsts | extent, axes, schemes)


def parse_assignments(assignments: Iterable[str]) -> list[tuple[str, Any]]:
    """The settings that `--set NAME=VALUE` flags give, in their order.

    >>> parse_assignments(["shadowing_db=6", "rho_factor=[1, 0.5]"])
    [('shadowing_db', '6'), ('rho_factor', [1, 0.5])]
    """
    settings: list[tuple[str, Any]] = []
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not text:
            raise InputError(
                f"--set takes NAME=VALUE, as in --set shadowing_db=6, not {assignment!r}."
            )
        try:
            value = tomllib.loads(f"value = {text}")["value"] if text[0] in "[{\"'" else text
        except tomllib.TOMLDecodeError:
            value = text
        settings += by_name({name: value}).items()
    return settings


def _check_groups(groups: list[tuple[str, ...]], lists: Mapping[str, list[Any]]) -> None:
    names = [name for group in groups for name in group]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--together names {twice[0]} twice. An axis can be in one group only.")
    if error_model.has_both_models(lists["pilots"]) and set(names) & set(error_model.ERROR_AXES):
        raise InputError(
            "--together cannot name pilots or csi_error while only some points have pilots. Sweep "
            "with and without pilots apart, and `jtbf merge` the runs."
        )
    for group in groups:
        if len(group) < 2:
            raise InputError("--together takes two or more axes, as in --together nt,bs_per_cell.")
        counts = {len(lists[name]) for name in group}
        if len(counts) > 1 or counts == {1}:
            held = "; ".join(f"{n} has {len(lists[n])} ({format_axis(lists[n])})" for n in group)
            raise InputError(
                f"--together needs the same number of values, two or more, on each axis, but "
                f"{held}. Give each axis one value per step."
            )


def _with_defaults_of_the_file(study: Study, read: dict[str, list[Any]]) -> Study:
    """A channel file sets the defaults of nt and realizations, and one of jtbf's sets more."""
    from jtbf_dist.readers.channels.contents import stored_settings

    stored = stored_settings(study.scenario.files()["channels"][0].path)
    defaults = {
        name: read_values(setting, stored[name], f"The channel file's {name}")
        for name, setting in SETTINGS.items()
        if setting.exported and stored.get(name) is not None and name not in read
    }
    network = assemble(defaults | read, study.schemes).network_at(())
    for name, count in (("nt", network.antenna_limit), ("realizations", network.realization_limit)):
        if count and name not in read:
            label = f"The channel file's {SETTINGS[name].flag}"
            defaults[name] = read_values(SETTINGS[name], count, label)
    return assemble(defaults | read, study.schemes)
