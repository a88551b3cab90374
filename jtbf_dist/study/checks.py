"""Every place on a study's grid, checked before any work starts."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from jtbf_dist.beamforming.inputs import check_fits_solver
from jtbf_dist.beamforming.limits import GAMMA_DB_RANGE
from jtbf_dist.beamforming.parameters import check_per_ue
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.errors import InputError, counted
from jtbf_dist.settings import limits
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.store.grid import Place
from jtbf_dist.study.problems import Problems
from jtbf_dist.study.study import Study, describe_values

# No check depends on these but for the targets' ranges, and they make most of a large grid.
_CHECKED_APART = ("gamma_db", "rho", "csi_error", "max_bs_power_dbm", "seed")


def check_grid(study: Study, labels: Mapping[str, str]) -> None:
    """`labels` says how each setting was given, for the messages."""
    sizes = study.grid.sizes
    if math.prod(sizes) > limits.MAX_GRID_POINTS:
        raise InputError(
            f"The grid has {' × '.join(map(str, sizes))} points; the limit is "
            f"{limits.MAX_GRID_POINTS:,}. Take longer steps, or sweep fewer axes at once."
        )
    _check_targets(study)
    if len(_distinct(study, Scenario.model_fields)) > limits.MAX_NETWORKS:
        raise InputError(
            f"The grid has more than {limits.MAX_NETWORKS:,} different networks. Take longer "
            "steps, or sweep fewer of the network's settings at once."
        )
    read = set()
    for place in _distinct(study, set(study.axes) - set(_CHECKED_APART)):
        with naming(study, place):
            _check_place(study, place, labels)
            if (network := study.network_at(place)) not in read:
                read.add(network)
                network.check_values(study.realizations)
            # Making a problem refuses what the schemes would.
            values = study.values_at(place)
            problem = Problems.drawn(study, place, range(1)).at(values)
            check_fits_solver(problem, values["nt"], values["solver"])


@contextmanager
def naming(study: Study, place: Place) -> Iterator[None]:
    """Say where on the grid a refusal applies, if the grid has other places."""
    try:
        yield
    except InputError as error:
        swept = {name: value for name, value in place if len(study.axes[name]) > 1}
        raise InputError(f"At {describe_values(swept)}: {error}" if swept else str(error)) from None


def _distinct(study: Study, names: Iterable[str]) -> list[Place]:
    """The grid's places, with only these axes."""
    kept = set(names)
    places = (tuple(pair for pair in place if pair[0] in kept) for place in study.grid.places())
    return list(dict.fromkeys(places))


def _check_targets(study: Study) -> None:
    low_db, high_db = GAMMA_DB_RANGE
    for offset in study.values["gamma_offset_db"] or ():
        if not all(low_db <= gamma + offset <= high_db for gamma in study.axes["gamma_db"]):
            raise InputError(
                f"gamma_offset_db has {offset:g}, which takes a UE's target outside "
                f"{low_db:g} to {high_db:g} dB. Use a smaller offset."
            )
    for factor in study.values["rho_factor"] or ():
        if not all(0 < rho * factor < 1 for rho in study.axes["rho"]):
            raise InputError(
                f"rho_factor has {factor:g}, but rho × rho_factor must lie strictly between "
                "0 and 1. Change the factor."
            )


def _check_place(study: Study, place: Place, labels: Mapping[str, str]) -> None:
    values, network = study.values_at(place), study.network_at(place)
    ue_count = len(network.cell_of_ue)
    for name in ("gamma_offset_db", "rho_factor"):
        if values[name] is not None and len(values[name]) != ue_count:
            raise InputError(
                f"{name} has {counted(len(values[name]), 'value')}, but the network has "
                f"{counted(ue_count, 'UE')}. Give one value per UE."
            )
    for choice in study.schemes.values():
        if not choice.code:
            check_per_ue(SCHEMES[choice.record.function], choice.record.arguments, ue_count)
    available = {"nt": network.antenna_limit, "realizations": network.realization_limit}
    for name, count in available.items():
        if count and values[name] > count:
            raise InputError(
                f"{labels.get(name, SETTINGS[name].typed_as)} asks for {values[name]:,}, but the "
                f"channel file has {count:,}. Leave it out to use them all, or check --axes."
            )
    coefficients = network.serves.size * (network.antenna_limit or values["nt"])
    if coefficients > limits.MAX_COEFFICIENTS:
        raise InputError(
            f"BSs × UEs × antennas is {coefficients:,}; the limit is "
            f"{limits.MAX_COEFFICIENTS:,}. Use a smaller network or fewer antennas."
        )
