"""Which of a file's variables hold the channels, and how several of them combine."""

import math
import re
from dataclasses import dataclass

from jtbf_dist.readers.channels.contents import Contents, why_skipped
from jtbf_dist.readers.channels.variable import Variable, stack
from jtbf_dist.settings.input_warnings import Doubt, doubt

_PART_OF_NAME = re.compile("real|imaginary|imag|re|im|r|i|q")
_LIKE_CHANNELS = re.compile(r"(.*[./])?(h|ch)[^./]*", re.IGNORECASE)


@dataclass(frozen=True)
class ChosenVariables:
    label: str
    parts: list[Variable]  # one, or the real and the imaginary part
    # Release 1.0.0 took any two real variables of a MAT file for parts, where this is a list.
    were_parts: bool = False


def only_variable(
    contents: Contents, in_other_use: set[str], accepted: tuple[Doubt, ...] | None
) -> tuple[str, list[str]]:
    """Scalars aside, the file's only array, and notes on what could not be read."""
    candidates = {
        name: why_skipped(leaf)
        for name, leaf in contents.listing.items()
        if math.prod(getattr(leaf, "shape", (math.inf,))) > len(contents.paths)
    }
    candidates = {n: why for n, why in candidates.items() if n not in in_other_use} or candidates
    arrays = [name for name, reason in candidates.items() if not reason]
    if len(candidates) == 1:
        return next(iter(candidates)), []
    if len(arrays) != 1:
        raise contents.question("Say which variable holds the channels: --variable NAME.")
    [name] = arrays
    skipped = [other for other in candidates if other != name]
    cause = f"Only {name} can be read as it is. " + " ".join(
        f"{other} is skipped: {candidates[other]}." for other in skipped[:3]
    )
    if _LIKE_CHANNELS.fullmatch(name) and is_complex(contents.find(name)):
        return name, [cause]
    remedy = "Say which variable holds the channels: --variable NAME."
    if contents.from_matlab:
        remedy += " One entry of a cell array C is --variable 'C{1}'."
    return name, [doubt("skipped-variables", accepted, cause, remedy)]


def choose_variables(
    contents: Contents, text: str, axis_count: int, *, may_be_parts: bool
) -> ChosenVariables:
    """A list is a new first axis, unless it names the real and the imaginary part."""
    listed = [text] if text in contents.listing else re.split(r",(?![^{(]*[})])", text)
    names = [name for entry in listed for name in contents.matching(entry.strip())]
    found = [contents.find(name) for name in names]
    if len(set(names)) < len(names):
        raise contents.question(f"--variable is {text!r}, which names a variable twice.")
    if not all(variable.shape for variable in found):
        raise contents.question(f"--variable is {text!r}, but one number is no array of channels.")
    if len(found) == 1:
        return ChosenVariables(names[0], found)

    are_real_pair = may_be_parts and len(found) == 2 and not any(map(is_complex, found))
    has_list_axis = axis_count > len(found[0].shape)
    are_numbered = len({re.sub(r"\d+", "", name) for name in names}) == 1
    # In a MAT file, the extra name may also be for a last axis that MATLAB dropped.
    is_list = has_list_axis and (
        are_numbered or not (contents.from_matlab or are_parts(*names[:2]))
    )
    if are_real_pair and not is_list:
        if found[0].shape != found[1].shape:
            raise contents.question("The real and the imaginary part must have one shape.")
        return ChosenVariables(f"{names[0]} + j {names[1]}", found)
    label = ", ".join(names if len(names) < 5 else [*names[:2], "...", names[-1]])
    joined = stack((len(found),), found)
    if len(contents.paths) > 1:
        label += " (whose axis is before that of the files)"
    return ChosenVariables(label, [joined], are_real_pair and contents.from_matlab)


def is_complex(variable: Variable) -> bool:
    return variable.read((slice(0, 1),) * len(variable.shape)).dtype.kind == "c"


def are_parts(name: str, other: str) -> bool:
    """Whether two names differ only as H_re and H_im do."""
    return _PART_OF_NAME.sub("", name.lower()) == _PART_OF_NAME.sub("", other.lower())
