"""Decides which of a file's variables hold the channels, and how several of them combine."""

import math
import re
from dataclasses import dataclass

from jtbf_dist.readers.channels.contents import Contents, why_skipped
from jtbf_dist.readers.channels.variable import Variable, stack
from jtbf_dist.settings.input_warnings import WarningKind, refuse_unless_accepted

_ASK_FOR_VARIABLE = "Say which variable holds the channels: --variable NAME."
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^{(]*[})])")  # not that of H{1,2}
_PART_OF_NAME = re.compile("real|imaginary|imag|re|im|r|i|q")  # I and Q: in-phase, quadrature
_LIKE_CHANNELS = re.compile(r"(.*[./])?(h|ch)[^./]*", re.IGNORECASE)  # as H or data.channel


@dataclass(frozen=True)
class ChosenVariables:
    """The variables that --variable stands for."""

    requested: str  # the text of --variable, which may be a list or a pattern
    names: list[str]  # of the variables that it matches
    label: str  # for messages
    parts: list[Variable]  # one array, or its real and its imaginary part


def only_variable(
    contents: Contents, in_other_use: set[str], accepted: tuple[WarningKind, ...] | None
) -> tuple[str, list[str]]:
    """Return the name of the file's only array, for when --variable is not given, and notes.

    Scalars do not count. Nor do the variables `in_other_use`, such as the noise power, unless there
    is nothing else. If another variable cannot be read, and so might be the channels, the choice
    may be refused unless the user has `accepted` that kind of warning.
    """
    scalar_size = len(contents.paths)  # several files are stacked, so a scalar has an entry in each
    reasons = {  # why each candidate cannot be read, or "" if it can
        name: why_skipped(leaf)
        for name, leaf in contents.listing.items()
        if not isinstance(leaf, Variable) or math.prod(leaf.shape) > scalar_size
    }
    if unused := {name: why for name, why in reasons.items() if name not in in_other_use}:
        reasons = unused
    if len(reasons) == 1:
        return next(iter(reasons)), []
    readable = [name for name, why in reasons.items() if not why]
    if len(readable) != 1:
        raise contents.error_with_listing(_ASK_FOR_VARIABLE)
    [name] = readable
    return name, [_note_on_skipped(contents, name, reasons, accepted)]


def _note_on_skipped(
    contents: Contents, name: str, reasons: dict[str, str], accepted: tuple[WarningKind, ...] | None
) -> str:
    """Say why only `name` is read. Refuse it unless it looks like channels or is accepted."""
    skipped = [f"{other} is skipped: {why}." for other, why in reasons.items() if other != name]
    cause = " ".join([f"Only {name} can be read as it is.", *skipped[:3]])
    if _LIKE_CHANNELS.fullmatch(name) and is_complex(contents.find(name)):
        return cause
    remedy = _ASK_FOR_VARIABLE
    if contents.from_matlab:
        remedy += " One entry of a cell array C is --variable 'C{1}'."
    return refuse_unless_accepted("skipped-variables", accepted, cause, remedy)


def choose_variables(
    contents: Contents, text: str, axis_count: int, *, may_be_parts: bool
) -> ChosenVariables:
    """Look up the `text` of --variable, given the number of axes that --axes names.

    Several variables, as in "H1,H2", are stacked along a new first axis. But if `may_be_parts`, two
    real ones such as "Hre,Him" become the real and the imaginary part of one array.
    """
    names, found = _find_all(contents, text)
    if len(found) == 1:
        return ChosenVariables(text, names, names[0], found)

    are_real_pair = may_be_parts and len(found) == 2 and not any(map(is_complex, found))
    has_spare_axis = axis_count > len(found[0].shape)  # which could be the axis of a stack
    if are_real_pair and (not has_spare_axis or _must_be_parts(contents, names)):
        if found[0].shape != found[1].shape:
            raise contents.error_with_listing(
                "The real and the imaginary part must have one shape."
            )
        return ChosenVariables(text, names, f"{names[0]} + j {names[1]}", found)
    label = ", ".join(names if len(names) < 5 else [*names[:2], "...", names[-1]])
    if len(contents.paths) > 1:
        label += " (whose axis is before that of the files)"
    return ChosenVariables(text, names, label, [stack((len(found),), found)])


def _find_all(contents: Contents, text: str) -> tuple[list[str], list[Variable]]:
    """Return the names and the arrays that a list of names and patterns stands for."""
    listed = [text] if text in contents.listing else _COMMA_OUTSIDE_BRACKETS.split(text)
    names = [name for entry in listed for name in contents.matching(entry.strip())]
    found = [contents.find(name) for name in names]
    if len(set(names)) < len(names):
        raise contents.error_with_listing(f"--variable is {text!r}, which names a variable twice.")
    if not all(variable.shape for variable in found):
        raise contents.error_with_listing(
            f"--variable is {text!r}, but one number is no array of channels."
        )
    return names, found


def _must_be_parts(contents: Contents, pair: list[str]) -> bool:
    """Tell whether a pair is a real and an imaginary part, though --axes has room for a stack."""
    are_numbered = len({re.sub(r"\d+", "", name) for name in pair}) == 1  # as H1 and H2 are
    # MATLAB drops a last axis of length 1, so in a MAT file a spare name is no sign of a stack.
    return not are_numbered and (contents.from_matlab or are_parts(*pair))


def is_complex(variable: Variable) -> bool:
    """Tell whether a variable is complex, by reading its first entry only."""
    return variable.read((slice(0, 1),) * len(variable.shape)).dtype.kind == "c"


def are_parts(name: str, other: str) -> bool:
    """Tell whether two names differ only as H_re and H_im do."""
    return _PART_OF_NAME.sub("", name.lower()) == _PART_OF_NAME.sub("", other.lower())
