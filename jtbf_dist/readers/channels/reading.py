"""From a channel file and its settings to its coefficients, with a check that they make sense."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.axes import AxisMap, map_axes
from jtbf_dist.readers.channels.axis_names import ONE_INDEX, role_of_column
from jtbf_dist.readers.channels.blocked_ues import reached_in_list
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import Contents, why_skipped
from jtbf_dist.readers.channels.noise import split_noise_variable
from jtbf_dist.readers.channels.variable import Array, Variable, taken
from jtbf_dist.readers.channels.variable_choice import (
    are_parts,
    choose_variables,
    only_variable,
)
from jtbf_dist.settings.input_warnings import Doubt, doubt
from jtbf_dist.settings.scenario import Scenario, check_network_size

_SAMPLE_ENTRIES = 4096
_LIKE_GAINS = re.compile(r"(?<![a-z])(db|pl|beta|rsrp)(?![a-z])|(?-i:dB)|gain|loss", re.IGNORECASE)
_READ_AS_GAINS = (
    "If they are large-scale gains, say so, and the fading is drawn: --gains db, --gains loss-db "
    "for path losses, or --gains linear for power ratios. Gains have no antenna axis."
)


@dataclass(frozen=True)
class ChannelReading:
    coefficients: Coefficients
    is_complex: bool
    read_as: str  # for the opening line
    notes: tuple[str, ...]
    correction: str  # how release 1.0.0 read the same file and settings otherwise, if it did


def read_channels(contents: Contents, scenario: Scenario) -> ChannelReading:
    name, notes = scenario.variable, list[str]()
    if name is None:
        noise, _ = split_noise_variable(scenario.noise_variable or "")
        used = {scenario.serves or "", scenario.csi_error_scale, noise}
        name, notes = only_variable(contents, used, scenario.accept)
    if not scenario.axes:
        choose_variables(contents, name, 0, may_be_parts=False)  # a wrong name is told first
    _ask_for_what_is_missing(scenario, contents)
    settings = (scenario.gains, scenario.skip_blocked_ues, scenario.accept)
    found = _read(contents, name, scenario.axes or "", *settings)
    correction = found.correction
    if contents.is_octave_hdf5 and "/" in name:
        notes.append(f"{name} has its axes as stored, in the reverse of Octave's order.")
    elif contents.is_octave_hdf5:
        correction = "with its axes in the reverse of Octave's order"
    return replace(found, notes=(*notes, *contents.notes, *found.notes), correction=correction)


@lru_cache(maxsize=4)  # scenarios that differ in nothing here share one survey of the file
def _read(
    contents: Contents,
    name: str,
    axes_text: str,
    gains: str | None,
    skip_blocked_ues: bool,
    accepted: tuple[Doubt, ...] | None,
) -> ChannelReading:
    chosen = choose_variables(contents, name, axes_text.count(",") + 1, may_be_parts=not gains)
    first = chosen.parts[0]
    axes = _map(contents, chosen.label, first, axes_text)
    _refuse_swapped_columns(contents, first, axes)
    remedy = f"Check --axes against the shape {first.shape}, or group UEs with realization*ue:4."
    check_network_size(axes.size("bs"), axes.size("ue"), remedy)
    coefficients = Coefficients(tuple(chosen.parts), axes, gains)

    per_realization = axes.size("bs") * axes.size("ue") * axes.size("antenna") * axes.size("path")
    count = min(coefficients.realizations, -(-_SAMPLE_ENTRIES // per_realization))
    sample = coefficients.as_stored(np.arange(count))
    is_complex = np.iscomplexobj(sample) or len(sample) == 2
    if len(sample) > (1 if np.iscomplexobj(sample) else 2):
        raise InputError(
            f"{name} is complex already, or its parts are named twice. Give two real "
            "variables, or a complex axis of one real variable, or neither."
        )
    notes = []
    if gains:
        _check_gains(chosen.label, sample, gains, is_complex=is_complex)
    elif not is_complex:
        _refuse_half_of_a_channel(contents, name, first)
        notes += _doubt_real(f"{chosen.label} in {contents.name}", sample, accepted)

    if skip_blocked_ues and (axis := axes.list_of_ues()) is not None:
        reached = reached_in_list(coefficients, axis)
        if gone := first.shape[axis] - len(reached):
            notes.append(f"Left out, having no channel: {gone:,} of {first.shape[axis]:,} UEs.")
        parts = tuple(taken(part, axis, reached) for part in chosen.parts)
        axes = _map(contents, chosen.label, parts[0], axes_text)
        coefficients = Coefficients(parts, axes, gains)
    if left_out := list(axes.left_out()):
        notes.append(f"Only part is read: {'; '.join(left_out)}.")
    read_as = f"{chosen.label} {first.shape} in {contents.name}"
    if axes.size("path") > 1:
        read_as += f", summed over {axes.size('path'):,} paths"
    correction = "as a real and an imaginary part" if chosen.were_parts else ""
    return ChannelReading(coefficients, is_complex, read_as, tuple(notes), correction)


def _map(contents: Contents, label: str, variable: Variable, text: str) -> AxisMap:
    """Zeros may pad entries with fewer paths, since they add nothing to the sum."""
    uneven = f"{label} cannot be read as one array: {why_skipped(variable)}."
    if contents.from_matlab:
        uneven += " To take one entry of a cell array C, write --variable 'C{1}'."
    uneven += " Entries may differ only along an axis named path."
    try:
        axes = map_axes(text, variable.shape, from_matlab=contents.from_matlab)
    except InputError as error:
        if variable.padded_axes and "path" not in text.lower():
            raise InputError(uneven) from None
        is_list = "," in label or len(contents.paths) > 1
        first_axis = " Its first axis counts the variables or files that you listed."
        raise InputError(f"{error}{first_axis * (is_list and 'shape' in str(error))}") from None
    if any(factor.role != "path" for axis in variable.padded_axes for factor in axes.axes[axis]):
        raise InputError(uneven)
    return axes


def _refuse_swapped_columns(contents: Contents, variable: Variable, axes: AxisMap) -> None:
    for title, axis in zip(variable.titles, axes.axes, strict=False):
        role = role_of_column(title)
        is_elsewhere = role in ("bs", "ue", "antenna") and axes.factors(role)
        if is_elsewhere and all(factor.role not in (role, ONE_INDEX) for factor in axis):
            raise InputError(
                f"The first axes of {contents.name} are its columns {', '.join(variable.titles)}, "
                f"but --axes has {axis[0].name} in the place of {title}. List them in that order."
            )


def _ask_for_what_is_missing(scenario: Scenario, contents: Contents) -> None:
    questions = {
        "--axes         the order of its axes, as in realization,bs,ue,antenna": scenario.axes,
        "--convention   hHw if a UE receives h^H w, Hw if it receives H w": (
            scenario.convention or scenario.gains
        ),
        "--noise-power  in mW (1 for normalised channels), or as in -94dBm": (
            scenario.noise_power or scenario.noise_variable
        ),
    }
    if missing := [f"  {question}" for question, answer in questions.items() if not answer]:
        raise contents.question("\n".join(["To read this channel file, also give:", *missing]))


def _refuse_half_of_a_channel(contents: Contents, name: str, variable: Variable) -> None:
    for other, leaf in contents.listing.items():
        is_alike = other != name and getattr(leaf, "shape", None) == variable.shape
        if is_alike and are_parts(name, other):
            raise contents.question(
                f"{name} is real, and {other} looks like its other part. Give both, the "
                "real part first: --variable REAL,IMAGINARY."
            )


def _doubt_real(source: str, sample: Array, accepted: tuple[Doubt, ...] | None) -> list[str]:
    """Fading changes sign, and gains do not."""
    values = np.unique(sample[(sample != 0) & ~np.isnan(sample)])
    is_positive = len(values) > 4 and values[0] > 0
    # Losses in dB, or power ratios with no array, or over many decades.
    is_like_gains = is_positive and (
        values[0] > 20
        or sample.shape[4] == 1
        or values[-1] < 1e-3
        or values[-1] > 1e3 * np.median(values)
    )
    if len(values) > 1 and values[-1] < 0:
        cause = f"The values of {source} are real and all negative, like gains in dB."
    elif len(values) >= 20 and np.mean(values < 0) > 0.9:
        cause = f"The values of {source} are real and nearly all negative, like gains in dB."
    elif is_like_gains:
        cause = f"The values of {source} are real and all positive, like gains or losses."
    elif _LIKE_GAINS.search(source):
        cause = f"The values of {source} are real, and the name is that of gains or losses."
    else:
        return ["If these real values are large-scale gains, add --gains."]
    return [doubt("real-channels", accepted, f"{cause[:-1]}, not channels.", _READ_AS_GAINS)]


def _check_gains(label: str, sample: Array, gains: str, *, is_complex: bool) -> None:
    if is_complex:
        raise InputError(f"{label} is complex, so it holds channels. Leave --gains out.")
    if sample.shape[4] > 1:
        raise InputError(
            "Gains have no antenna axis: --nt sets the antennas. Name the axes bs and ue, and "
            "realization if the file has several drops."
        )
    if gains == "linear" and (sample < 0).any():
        raise InputError(f"{label} has negative values. If they are in dB, use --gains db.")
    if gains == "loss-db" and (sample < 0).all():
        raise InputError(f"{label} is all negative, as no path loss is. Use --gains db.")
