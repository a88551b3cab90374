"""From a config file and flags to a checked study."""

import os
import reprlib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from jtbf_dist.beamforming.registry import check_solver
from jtbf_dist.errors import InputError
from jtbf_dist.inputs.value_types import Settings
from jtbf_dist.network.scenario import Scenario
from jtbf_dist.study.config_file import by_name, read_config
from jtbf_dist.study.flags import EXPORTED_SETTINGS, FLAGS
from jtbf_dist.study.limits import MAX_COEFFICIENTS
from jtbf_dist.study.own_schemes.finding import name_schemes
from jtbf_dist.study.settings import Study, Sweep

_Model = TypeVar("_Model", bound=Settings)


def make_study(config: str | os.PathLike[str] | None = None, **overrides: Any) -> Study:
    """Check everything that can be checked before work starts, input files included.

    `overrides` take the config file's names and win over it. None means "not given".

    >>> make_study(gamma_db="0:5:10", cells=7).gamma_db
    (0.0, 5.0, 10.0)
    """
    from_config = {} if config is None else read_config(Path(config))
    from_flags = by_name(overrides)
    given = from_config | from_flags
    labels = {name: f"{name} in {config}" for name in from_config}
    labels |= {name: FLAGS.get(name, name) for name in from_flags}

    own_schemes: dict[str, Any] = {}
    if "schemes" in given:
        given["schemes"], own_schemes = name_schemes(given["schemes"])
    check_solver(_validate(Sweep, given, labels).solver)  # before any large file is hashed
    scenario = _validate(Scenario, given, labels)
    if scenario.channels:
        from jtbf_dist.network.channel_file.contents import stored_settings

        stored = stored_settings(scenario.channels.path)
        given = {name: stored[name] for name in EXPORTED_SETTINGS if name in stored} | given
        scenario = _validate(Scenario, given | dict(scenario.files()), labels)
    given |= {"scenario": scenario, "own_schemes": own_schemes}
    study = _validate(Study, given, labels)
    return _fit_to_network(study, given, labels)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """The settings that `--set NAME=VALUE` flags give.

    >>> parse_assignments(["shadowing_db=6", "rho_factor=[1, 0.5]"])
    {'shadowing_db': '6', 'rho_factor': [1, 0.5]}
    """
    settings: dict[str, Any] = {}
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
        settings |= by_name({name: value})
    return settings


def _fit_to_network(study: Study, given: dict[str, Any], labels: dict[str, str]) -> Study:
    """A channel file sets the defaults of nt and realizations, and bounds both."""
    from jtbf_dist.beamforming.inputs import check_fits_solver
    from jtbf_dist.network.source import open_network
    from jtbf_dist.study.first_problem import first_problem

    network = open_network(study.scenario)
    available = {"nt": network.antenna_limit, "realizations": network.realization_limit}
    from_file = {name: count for name, count in available.items() if count}
    labels = {name: f"The channel file's {FLAGS[name]}" for name in from_file} | labels
    study = _validate(Study, from_file | given, labels)
    for name, wanted in (("nt", max(study.nt)), ("realizations", study.realizations)):
        if wanted > from_file.get(name, wanted):
            raise InputError(
                f"{labels[name]} asks for {wanted:,}, but the channel file has "
                f"{from_file[name]:,}. Leave it out to use them all, or check --axes."
            )
    coefficients = network.serves.size * (network.antenna_limit or max(study.nt))
    if coefficients > MAX_COEFFICIENTS:
        raise InputError(
            f"BSs × UEs × antennas is {coefficients:,}; the limit is {MAX_COEFFICIENTS:,}. "
            "Use a smaller network or fewer antennas."
        )
    network.check_values(study.realizations)
    # Making a problem refuses what the schemes would, such as overlapping coherent cells.
    check_fits_solver(first_problem(study), max(study.nt), study.solver)
    return study


def _validate(model: type[_Model], given: dict[str, Any], labels: dict[str, str]) -> _Model:
    """Build a model from its share of the settings, or explain the first thing wrong."""
    try:
        return model.model_validate({k: v for k, v in given.items() if k in model.model_fields})
    except ValidationError as invalid:
        error = invalid.errors()[0]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        raise cause from None
    name = str(error["loc"][0])
    problem = str(cause) if cause else error["msg"].replace("Input", "it", 1)
    if error["type"].startswith("int_"):
        problem = "it should be a whole number"
    if error["type"] == "finite_number" or error["type"].startswith("float_"):
        problem = "it should be a finite number, with a decimal point and no unit"
    if error["type"] == "string_unicode":
        problem = "it should be saved as UTF-8"
    shown = reprlib.Repr()
    shown.maxstring = 80
    value = shown.repr(given[name].strip() if isinstance(given[name], str) else given[name])
    subject = "each value" if len(error["loc"]) > 1 else "it"
    problem = problem.replace("it should", f"{subject} should", 1)
    raise InputError(f"{labels.get(name, name)} cannot be {value}: {problem}.")
