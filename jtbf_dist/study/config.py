"""Builds a checked study from a config file and from flags or keywords."""

import os
import tomllib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.settings import error_axes
from jtbf_dist.settings.catalogue import SETTINGS, Settings
from jtbf_dist.settings.config_file import by_name, read_config
from jtbf_dist.settings.model_choice import model_choices, with_model_defaults
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.settings.values import axis_named, read_values
from jtbf_dist.store.grid import FIRST_AXES, value_order
from jtbf_dist.study import source_defaults
from jtbf_dist.study.schemes import SchemeChoice, choose_networks, choose_schemes
from jtbf_dist.study.study import Study


def make_study(config: str | os.PathLike[str] | None = None, **overrides: Any) -> Study:
    """Build a study, and check all that can be checked before work starts, input files included.

    `overrides` take the config file's names and win over it. None unsets a setting that can be
    unset, and for any other setting it means "not given".

    >>> make_study(gamma_db="0:5:10", cells=[7, 3]).axes
    {'gamma_db': (0.0, 5.0, 10.0), 'rho': (0.1,), 'nt': (4,), 'csi_error': (0.1,), 'cells': (3, 7)}
    """
    from_config = {} if config is None else read_config(Path(config))
    overrides = by_name(overrides)
    from_flags = {name: value for name, value in overrides.items() if value is not None}
    for name in overrides.keys() - from_flags.keys():
        if name in from_config and SETTINGS[name].default is None:
            # The caller may have meant "not given" by None, so warn that it unsets the value.
            message = f"{name}=None unsets the {name} of {config}. To keep it, leave out {name}."
            warnings.warn(message, stacklevel=3)
            del from_config[name]
    given = from_config | from_flags
    labels = {name: f"{name} in {config}" for name in from_config}
    labels |= {name: SETTINGS[name].typed_as for name in from_flags}

    has_default_schemes = "schemes" not in given
    schemes = choose_schemes(given.pop("schemes", SETTINGS["schemes"].default))
    networks = choose_networks(given.pop("network", "none"))
    own_networks = {name: choice for name, choice in networks.items() if name and choice}
    # In the order of SETTINGS, so that a typo shows before any large file is hashed.
    checked = {
        name: read_values(setting, given[name], labels[name])
        for name, setting in SETTINGS.items()
        if name in given
    }
    checked["network"] = list(networks)
    error_axes.refuse_replaced_error(checked, labels)
    study = assemble(checked, schemes, own_networks)
    if study.settings.channels or own_networks:
        study = _with_source_defaults(study, checked, labels, has_default_schemes)

    from jtbf_dist.study.checks import check_grid  # numpy is slow to import

    check_grid(study, labels)
    return study


def assemble(
    given: Mapping[str, list[Any]],
    schemes: dict[str, SchemeChoice],
    own_networks: dict[str, SchemeChoice] | None = None,
) -> Study:
    """Build a study from the checked values of the given settings, each a list as it was typed.

    A setting with several values is an axis, as those of `FIRST_AXES` and an own network always
    are. Its values are sorted, unless it is in a "group": axes that `--together` steps together.
    """
    typed = {name: given.get(name, [setting.default]) for name, setting in SETTINGS.items()}
    together = typed["together"][0]  # it is never swept, so it has one value: the groups, or None
    typed_groups = [tuple(map(axis_named, group)) for group in together or ()]
    side_by_side = {name for group in typed_groups for name in group}
    for name, values in typed.items():
        if name not in side_by_side and len(values) > 1:
            typed[name] = sorted(set(values), key=value_order)
    # `pilots` replaces `csi_error`, so sweeping both makes them one more group.
    lists, groups = error_axes.to_grid(typed, typed_groups)
    _check_groups(typed_groups, lists)
    axes = {
        name: tuple(values)
        for name, values in lists.items()
        if name in FIRST_AXES or len(values) > 1 or (name == "network" and own_networks)
    }
    firsts = {name: values[0] for name, values in lists.items()}
    models = model_choices(values_of=lambda name: lists[name])
    firsts = with_model_defaults(firsts, models)  # some defaults depend on the model
    firsts |= {"schemes": tuple(schemes), "together": tuple(groups) or None}
    return Study(Settings.model_construct(**firsts), axes, schemes, own_networks or {})


def parse_assignments(assignments: Iterable[str]) -> list[tuple[str, Any]]:
    """Parse `--set NAME=VALUE` flags into (name, value) pairs, in their order.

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
        looks_like_toml = text.startswith(("[", "{", '"', "'"))
        try:
            value = tomllib.loads(f"value = {text}")["value"] if looks_like_toml else text
        except tomllib.TOMLDecodeError:
            value = text
        settings += by_name({name: value}).items()
    return settings


def _check_groups(groups: list[tuple[str, ...]], lists: Mapping[str, Sequence[Any]]) -> None:
    names = [name for group in groups for name in group]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--together names {twice[0]} twice. An axis can be in one group only.")
    error_axes.refuse_grouping(lists, groups)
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


def _with_source_defaults(
    study: Study, given: dict[str, list[Any]], labels: Mapping[str, str], has_default_schemes: bool
) -> Study:
    """Return the study with the defaults that its channel file or its own networks bring."""
    stored = source_defaults.of_export(study, given) if study.settings.channels else {}
    study = assemble(stored | given, study.schemes, study.own_networks)
    network = source_defaults.typical_network(study)
    values = stored | source_defaults.of_network(network, stored | given, labels) | given
    if "realizations" in values and "realizations" not in given:  # all from the first one on
        first = study.settings.first_realization
        values["realizations"] = [max(values["realizations"][0] - first, 1)]
    schemes = study.schemes
    if values.get("csi_error") == [None] and not network.gives_error:
        source_defaults.refuse_error_scale(given, stored, labels)
        schemes = source_defaults.without_error_model(schemes, are_default=has_default_schemes)
    completed = assemble(values, schemes, study.own_networks)
    if study.own_networks and completed.scenario == study.scenario:  # they are slow to open again
        return replace(study, settings=completed.settings, axes=completed.axes, schemes=schemes)
    return completed
