"""Checks every place on a study's grid before any work starts.

A place is one combination of the swept values, as pairs like (("gamma_db", 6.0), ("nt", 4)).
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from jtbf_dist.beamforming.inputs import check_fits_solver
from jtbf_dist.beamforming.limits import GAMMA_DB_RANGE
from jtbf_dist.beamforming.parameters import check_per_ue
from jtbf_dist.beamforming.registry import SCHEMES, check_ue_antennas
from jtbf_dist.errors import InputError, counted
from jtbf_dist.network.site_choice import count_links
from jtbf_dist.settings import limits
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.store.grid import Place
from jtbf_dist.study.problems import Problems
from jtbf_dist.study.study import Study, describe_values

# These axes make up most of a large grid, and no check but `_check_targets` depends on them.
_SKIPPED_AXES = ("gamma_db", "rho", "csi_error", "max_bs_power_dbm", "seed")


def check_grid(study: Study, labels: Mapping[str, str]) -> None:
    """Raise an `InputError` if any place on the grid cannot be swept.

    `labels` holds what messages call each given setting, such as its flag.
    """
    sizes = study.grid.sizes
    if math.prod(sizes) > limits.MAX_GRID_POINTS:
        raise InputError(
            f"The grid has {' × '.join(map(str, sizes))} points; the limit is "
            f"{limits.MAX_GRID_POINTS:,}. Take longer steps, or sweep fewer axes at once."
        )
    _check_targets(study)
    _check_streams(study, labels)
    if len(_distinct_places(study, Scenario.model_fields)) > limits.MAX_NETWORKS:
        raise InputError(
            f"The grid has more than {limits.MAX_NETWORKS:,} different networks. Take longer "
            "steps, or sweep fewer of the network's settings at once."
        )
    places = _distinct_places(study, set(study.axes) - set(_SKIPPED_AXES))
    _check_site_counts(study, places)
    checked_networks = set()
    for place in places:
        with _errors_naming_place(study, place):
            _check_place(study, place, labels)
            if (network := study.network_at(place)) not in checked_networks:
                checked_networks.add(network)
                network.check_values(study.grid.numbers.stop)
            # Making a problem refuses what the schemes would.
            settings = study.settings_at(place)
            problem = Problems.drawn(study, place, range(1)).at(settings)
            check_fits_solver(problem, settings.nt, settings.solver)
    _check_overridden_settings(study)
    _check_whole_drops(study, labels)


@contextmanager
def _errors_naming_place(study: Study, place: Place) -> Iterator[None]:
    """Begin an `InputError`'s message with the swept values at which it arose."""
    try:
        yield
    except InputError as error:
        swept = {name: value for name, value in place if len(study.axes[name]) > 1}
        raise InputError(f"At {describe_values(swept)}: {error}" if swept else str(error)) from None


def _distinct_places(study: Study, names: Iterable[str]) -> list[Place]:
    """List the distinct combinations of the values of these settings alone."""
    kept = set(names)
    places = (tuple(pair for pair in place if pair[0] in kept) for place in study.grid.places())
    return list(dict.fromkeys(places))


def _check_site_counts(study: Study, places: list[Place]) -> None:
    """Refuse too large a network of real sites before any is opened, as forming cells is slow."""
    for place in places:
        if (settings := study.settings_at(place)).sites:
            with _errors_naming_place(study, place):
                links = count_links(study.scenario_at(place), settings.sites)
                _check_coefficients(links * settings.ue_antennas * settings.nt)


def _check_targets(study: Study) -> None:
    low_db, high_db = GAMMA_DB_RANGE
    for offset in study.settings.gamma_offset_db or ():
        if not all(low_db <= gamma + offset <= high_db for gamma in study.axes["gamma_db"]):
            raise InputError(
                f"gamma_offset_db has {offset:g}, which takes a UE's target outside "
                f"{low_db:g} to {high_db:g} dB. Use a smaller offset."
            )
    for factor in study.settings.rho_factor or ():
        if not all(0 < rho * factor < 1 for rho in study.axes["rho"]):
            raise InputError(
                f"rho_factor has {factor:g}, but rho × rho_factor must lie strictly between "
                "0 and 1. Change the factor."
            )


def _check_streams(study: Study, labels: Mapping[str, str]) -> None:
    """Refuse more streams than any UE on the grid can take. Elsewhere a UE gets all that it can."""
    streams, antennas = (
        max(value or 1 for value in study.values_of(name)) for name in ("streams", "ue_antennas")
    )
    if "streams" in labels and streams > antennas:
        raise InputError(
            f"{labels['streams']} asks for {streams}, but a UE has {counted(antennas, 'antenna')}, "
            "and takes a stream for each. Give fewer streams, or more antennas with --nr."
        )


def _check_overridden_settings(study: Study) -> None:
    """Refuse a setting that an own network overrides, unless another network uses it."""
    messages = {name: text for net in study.networks for name, text in net.overridden.items()}
    for name, message in messages.items():
        used = {getattr(network.scenario, name) for network in study.networks}
        asked = study.values_of(name)
        if any(value is not None and value not in used for value in asked):
            raise InputError(message)


def _check_whole_drops(study: Study, labels: Mapping[str, str]) -> None:
    """Refuse realizations that begin or end inside a drop, if a scheme works on whole drops."""
    scheme = next((name for name, choice in study.schemes.items() if choice.is_per_drop), None)
    if scheme is None:
        return
    lengths = sorted({network.realizations_per_drop for network in study.networks})
    count, step = study.realizations, math.lcm(*lengths)
    first = study.settings.first_realization
    rule = f"{scheme} works on whole drops of {' and '.join(map(str, lengths))} realizations"
    if first % step:
        raise InputError(
            f"{rule}, and realization {first} lies inside one. Give --first-realization a "
            f"multiple of {step}."
        )
    if count % step == 0:
        return
    most = min(network.realization_limit or limits.MAX_REALIZATIONS for network in study.networks)
    multiples = [(count // step + shift) * step for shift in (0, 1, 2, -1)]  # by preference
    nearest = sorted([multiple for multiple in multiples if 0 < multiple <= most - first][:2])
    label = labels.get("realizations", SETTINGS["realizations"].typed_as)
    remedy = f"Give {label} {' or '.join(map(str, nearest))}" if nearest else "Use shorter drops"
    raise InputError(f"{rule}, and {counted(count, 'realization')} would end inside one. {remedy}.")


def _check_place(study: Study, place: Place, labels: Mapping[str, str]) -> None:
    settings, network = study.settings_at(place), study.network_at(place)
    ue_count = len(network.cell_of_ue)
    per_ue = {"gamma_offset_db": settings.gamma_offset_db, "rho_factor": settings.rho_factor}
    for name, values in per_ue.items():
        if values is not None and len(values) != ue_count:
            raise InputError(
                f"{name} has {counted(len(values), 'value')}, but the network has "
                f"{counted(ue_count, 'UE')}. Give one value per UE."
            )
    for choice in study.schemes.values():
        if not choice.code:
            check_per_ue(SCHEMES[choice.record.function], choice.record.arguments, ue_count)
            check_ue_antennas(SCHEMES[choice.record.function], settings.ue_antennas)
    first, held = settings.first_realization, network.realization_limit
    if first and held and study.grid.numbers.stop > held:
        raise InputError(
            f"This asks for realizations {first} to {study.grid.numbers[-1]}, but the channel file "
            f"has 0 to {held - 1}. Lower --first-realization or --realizations."
        )
    for name, count in network.size_limits.items():
        if (asked := getattr(settings, name)) > count:
            raise InputError(
                f"{labels.get(name, SETTINGS[name].typed_as)} asks for {asked:,}, but the "
                f"channel file has {count:,}. Leave it out to use them all, or check --axes."
            )
    _check_coefficients(network.channel_count * (network.antenna_limit or settings.nt))


def _check_coefficients(coefficients: int) -> None:
    if coefficients > limits.MAX_COEFFICIENTS:
        raise InputError(
            f"BSs × UEs × antennas is {coefficients:,}; the limit is "
            f"{limits.MAX_COEFFICIENTS:,}. Use a smaller network or fewer antennas."
        )
