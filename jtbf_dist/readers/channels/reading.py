"""Turns an opened channel file and its settings into `Coefficients`, with notes on what was read.

It chooses the variables, fits the axes to them, and checks a sample of the values. `accepted` is
the warnings that --accept has turned from refusals into notes. A *blocked* UE's serving links are
all zeros. The *path* axis counts propagation paths, which are summed.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.axis_map import AxisMap, map_axes
from jtbf_dist.readers.channels.axis_names import ONE_INDEX, ShapeError, role_of_column
from jtbf_dist.readers.channels.blocked_ues import unblocked_in_list
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import Contents, why_skipped
from jtbf_dist.readers.channels.noise import read_noise, split_noise_variable
from jtbf_dist.readers.channels.suspect_lines import find_suspect_lines
from jtbf_dist.readers.channels.value_checks import check_levels, check_sample, sample_levels_db
from jtbf_dist.readers.channels.variable import SuspectLine, Variable, take_indices
from jtbf_dist.readers.channels.variable_choice import (
    ChosenVariables,
    choose_variables,
    only_variable,
)
from jtbf_dist.settings.files import ChannelFile
from jtbf_dist.settings.input_warnings import WarningKind, refuse_unless_accepted
from jtbf_dist.settings.limits import check_network_size

_SAMPLE_ENTRIES = 4096
_LARGEST_MATRIX = 2**20  # entries of an array that is searched for labels, which loads it whole


@dataclass(frozen=True)
class ChannelReading:
    """The variables that were chosen from a channel file, with their axes named."""

    variables: ChosenVariables
    coefficients: Coefficients
    is_complex: bool
    levels_db: Reals  # (realization, UE): each UE's strongest link, in a sample of realizations
    read_as: str  # the variable, its shape and its file, for the sweep's opening line
    notes: tuple[str, ...]  # sentences for that line


def read_channels(
    contents: Contents, settings: ChannelFile, accepted: tuple[WarningKind, ...] | None
) -> ChannelReading:
    """Return the file's channels or gains, or refuse with the settings that are still needed."""
    name, notes = settings.variable, list[str]()
    if name is None:
        noise_name, _ = split_noise_variable(settings.noise_variable or "")
        beside = (settings.true_variable, settings.error_cov_variable, settings.gain_variable)
        others = (settings.serves, settings.csi_error_scale, noise_name, *beside)
        in_other_use = set(filter(None, others))
        name, notes = only_variable(contents, in_other_use, accepted)
    if not settings.axes:  # refuse a wrong name before asking for the axes
        choose_variables(contents, name, axis_count=0, may_be_parts=False)
    _ask_for_what_is_missing(settings, contents)
    reading = _read(
        contents, name, settings.axes or "", settings.gains, settings.skip_blocked_ues, accepted
    )
    if contents.is_octave_hdf5 and "/" in name:
        notes.append(f"{name} has its axes as stored, in the reverse of Octave's order.")
    noise_mw, _ = read_noise(settings, contents, reading.coefficients.axes.size("ue"))
    notes += check_levels(contents, reading.levels_db, noise_mw, settings.gains, accepted)
    return replace(reading, notes=(*notes, *contents.notes, *reading.notes))


@lru_cache(maxsize=4)  # scenarios with the same arguments share one scan of the file
def _read(
    contents: Contents,
    name: str,
    axes_text: str,
    gains: str | None,
    skip_blocked_ues: bool,
    accepted: tuple[WarningKind, ...] | None,
) -> ChannelReading:
    axis_count = axes_text.count(",") + 1
    # `chosen.parts` is one array, or a real and an imaginary part, which gains cannot have.
    chosen = choose_variables(contents, name, axis_count, may_be_parts=not gains)
    chosen = _as_counted_by_axes(contents, chosen, axes_text)
    shape = chosen.parts[0].shape
    axes, notes = _fit_to_data(contents, chosen, axes_text, accepted)
    _refuse_swapped_columns(contents, chosen.parts[0], axes)
    remedy = f"Check --axes against the shape {shape}, or group UEs with realization*ue:4."
    check_network_size(axes.size("bs"), axes.size("ue"), remedy)  # before any of it is loaded
    coefficients = Coefficients(tuple(chosen.parts), axes, gains)

    per_realization = math.prod(map(axes.size, ("bs", "ue", "ue_antenna", "antenna", "path")))
    count = min(coefficients.realizations, math.ceil(_SAMPLE_ENTRIES / per_realization))
    sample = coefficients.as_stored(np.arange(count))
    is_complex, value_notes = check_sample(contents, chosen, sample, gains, accepted)
    notes += value_notes

    # Only a list of UEs that is cut into realizations, as by realization*ue:4, can lose some.
    if skip_blocked_ues and (axis := axes.grouped_ue_axis()) is not None:
        kept = unblocked_in_list(coefficients, axis)
        if blocked_count := shape[axis] - len(kept):
            notes.append(f"Left out, having no channel: {blocked_count:,} of {shape[axis]:,} UEs.")
        parts = tuple(take_indices(part, axis, kept) for part in chosen.parts)
        axes = _fit_axes(contents, chosen.label, parts[0], axes_text)
        coefficients = Coefficients(parts, axes, gains)
    if left_out := list(axes.left_out()):
        notes.append(f"Only part is read: {'; '.join(left_out)}.")
    read_as = f"{chosen.label} {shape} in {contents.name}"
    if axes.size("path") > 1:
        read_as += f", summed over {axes.size('path'):,} paths"
    levels_db = sample_levels_db(coefficients)
    return ChannelReading(chosen, coefficients, is_complex, levels_db, read_as, tuple(notes))


def _as_counted_by_axes(contents: Contents, chosen: ChosenVariables, text: str) -> ChosenVariables:
    """Put a table's labels back if --axes (`text`) fits only with them, and reads none of them.

    Release 1.1.0 read some labels as data, so its commands skip such a column, as with `ue=1..4`.
    """
    if not any(part.former for part in chosen.parts):
        return chosen
    with suppress(InputError):
        map_axes(text, chosen.parts[0].shape, from_matlab=contents.from_matlab)
        return chosen
    with suppress(InputError):
        formers = [part.former or part for part in chosen.parts]
        shape, former_shape = chosen.parts[0].shape, formers[0].shape
        axes = map_axes(text, former_shape, from_matlab=contents.from_matlab)
        # The labels were index 0 of each axis that was longer, or that is now gone.
        sizes = zip_longest(former_shape, shape[: len(former_shape)])
        if not any(axes.reads(axis, 0) for axis, (then, now) in enumerate(sizes) if then != now):
            return replace(chosen, parts=formers)
    return chosen


def _fit_to_data(
    contents: Contents, chosen: ChosenVariables, text: str, accepted: tuple[WarningKind, ...] | None
) -> tuple[AxisMap, list[str]]:
    """Fit the `text` of --axes, and ask about each row or column that is read but may be labels."""
    variable = chosen.parts[0]
    suspects = list(variable.suspects)
    if not suspects and len(variable.shape) == 2 and math.prod(variable.shape) <= _LARGEST_MATRIX:
        suspects = find_suspect_lines(variable.read_whole())

    def finding(suspect: SuspectLine) -> str:
        line, label = ("Row", "a header") if suspect.axis == -2 else ("Column", "an index")
        if suspect.may_be_decimals:
            label = "what follows a decimal comma,"
        return (
            f"{line} {suspect.position} (counted from 0) of the {variable.shape} matrix in "
            f"{contents.name} {suspect.evidence}, so it may be {label} and not data."
        )

    try:
        axes = _fit_axes(contents, chosen.label, variable, text)
    except InputError as error:
        raise InputError(" ".join([str(error), *map(finding, suspects[:1])])) from None
    suspects = [suspect for suspect in suspects if axes.reads(suspect.axis, suspect.position)]
    if not suspects:
        return axes, []
    remedy = _remedy(suspects, axes)
    return axes, [refuse_unless_accepted("index-like", accepted, finding(suspects[0]), remedy)]


def _remedy(suspects: list[SuspectLine], axes: AxisMap) -> str:
    """Say what to do if the first of the `suspects` is indeed not data."""
    if suspects[0].may_be_decimals:
        return "If so, write the numbers with decimal points."
    axis = suspects[0].axis
    remedy = "If so, delete it, or put a title such as id or bs at its start"
    positions = [suspect.position for suspect in suspects if suspect.axis == axis]
    kept = np.delete(np.arange(axes.shape[axis]), positions)
    if len(factors := axes.axes[axis]) == 1 and len(kept) and (np.diff(kept) == 1).all():
        remedy += f", or pass over it with {factors[0].name}={kept[0]}..{kept[-1]} in --axes"
    return f"{remedy}."


def _fit_axes(contents: Contents, label: str, variable: Variable, text: str) -> AxisMap:
    """Fit the `text` of --axes to a variable, and explain a misfit by how the variable was made.

    A variable may be a stack of arrays, filled up with zeros along its `padded_axes`. Only the
    path axis may be padded, since zeros add nothing to the sum over paths.
    """
    uneven = f"{label} cannot be read as one array: {why_skipped(variable)}."
    if contents.from_matlab:
        uneven += " To take one entry of a cell array C, write --variable 'C{1}'."
    uneven += " Entries may differ only along an axis named path."
    try:
        axes = map_axes(text, variable.shape, from_matlab=contents.from_matlab)
    except InputError as error:
        if variable.padded_axes and "path" not in text.lower():
            raise InputError(uneven) from None
        is_list = "," in label or len(contents.paths) > 1  # of several variables or files
        if is_list and isinstance(error, ShapeError):  # whose shape has an axis that no file has
            hint = "Its first axis counts the variables or files that you listed."
            raise InputError(f"{error} {hint}") from None
        raise
    padded_roles = {factor.role for axis in variable.padded_axes for factor in axes.axes[axis]}
    if padded_roles - {"path"}:
        raise InputError(uneven)
    return axes


def _refuse_swapped_columns(contents: Contents, variable: Variable, axes: AxisMap) -> None:
    """Refuse --axes that contradict the names of a table's index columns."""
    for title, axis in zip(variable.titles, axes.axes, strict=False):
        role = role_of_column(title)
        # As when column 0 is titled "ue", but --axes is bs,ue. An axis has several factors if it
        # is written as a product, such as bs*antenna. A number (ONE_INDEX) fits any column.
        is_in_axes = role in ("bs", "ue", "ue_antenna", "antenna") and axes.factors(role)
        is_on_this_axis = any(factor.role in (role, ONE_INDEX) for factor in axis)
        if is_in_axes and not is_on_this_axis:
            raise InputError(
                f"The first axes of {contents.name} are its columns {', '.join(variable.titles)}, "
                f"but --axes has {axis[0].name} in the place of {title}. List them in that order."
            )


def _ask_for_what_is_missing(settings: ChannelFile, contents: Contents) -> None:
    """Refuse to go on without the settings that no file can tell, and list them all at once."""
    questions = {
        "--axes         the order of its axes, as in realization,bs,ue,antenna": settings.axes,
        "--convention   hHw if a UE receives h^H w, Hw if it receives H w": (
            settings.convention or settings.gains
        ),
        "--noise-power  in mW (1 for normalised channels), or as in -94dBm": (
            settings.noise_power or settings.noise_variable
        ),
    }
    if missing := [f"  {question}" for question, answer in questions.items() if not answer]:
        text = "\n".join(["To read this channel file, also give:", *missing])
        raise contents.error_with_listing(text)
