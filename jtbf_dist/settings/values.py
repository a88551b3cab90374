"""Turns what a user typed into a setting's name and its checked values.

The private functions raise a `ValueError` that says what is wrong with a value, and `read_values`
makes a whole message of it. An `InputError` is a whole message already, and passes through.
"""

import re
import reprlib
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.settings.catalogue import AXES, SETTINGS
from jtbf_dist.settings.declaration import Setting
from jtbf_dist.settings.ranges import check_count, expand, split_axis
from jtbf_dist.store.grid import FIRST_AXES

_OTHER_SPELLINGS = {"center": "centre", "realisations": "realizations"} | {
    found.flag[2:].replace("-", "_"): name for name, found in SETTINGS.items() if found.flag
}


def canonical_name(key: str) -> str:
    """Return a setting's declared name, given its flag or its name in any case or spelling.

    >>> canonical_name("--max-power"), canonical_name("BS per cell")
    ('max_bs_power_dbm', 'bs_per_cell')
    """
    name = re.sub(r"[\s-]+", "_", key.strip().lstrip("-").lower())
    return _OTHER_SPELLINGS.get(name, name)


def axis_named(key: str) -> str:
    """Return the declared name of a typed axis, and refuse a setting that cannot be swept."""
    name = canonical_name(key)
    if name in SETTINGS and name not in AXES:
        raise _not_an_axis(name)
    if name not in AXES:
        raise unknown_name("axis", key, AXES)
    return name


def _not_an_axis(subject: str, remedy: str = "") -> InputError:
    return InputError(f"{subject} cannot be an axis.{remedy} These can: {', '.join(AXES)}.")


def read_values(setting: Setting, given: Any, label: str) -> list[Any]:
    """Return a setting's checked values in the order typed. A swept setting has several.

    `label` is what a message calls the setting.

    >>> read_values(SETTINGS["rician_k_db"], "none, 6:-3:0 dB", "K")
    [None, 6.0, 3.0, 0.0]
    """
    try:
        values = _read(setting, given)
    except InputError:
        raise
    except ValueError as error:
        shown = reprlib.Repr()
        shown.maxstring = 80
        typed = shown.repr(given.strip() if isinstance(given, str) else given)
        raise InputError(f"{label} cannot be {typed}: {error}.") from None
    if len(values) > 1 and setting.name not in AXES:
        raise _not_an_axis(label, " Give it one value.")
    return values


def _read(setting: Setting, given: Any) -> list[Any]:
    if setting.kind is None:  # a file, a list or free text, which cannot be swept
        try:
            return [_checked(setting, given)]
        except ValueError:
            takes_one_file = setting.metavar == "FILE" and not setting.name.endswith("channels")
            if not takes_one_file or not _are_several_files(setting, given):
                raise
            raise _not_an_axis(setting.typed_as, " Run each file, and `jtbf merge` them.") from None
    # `expand` rounds numbers, as the results' columns need. A setting that is a column only when
    # swept keeps a single value exact.
    is_always_a_column = setting.name in FIRST_AXES
    if not is_always_a_column:
        with suppress(ValueError):  # not a single value, so try it as a list or a range
            return [_checked(setting, given)]
    values: list[Any] = []
    items = split_axis(given)
    for item in items:
        values += _read_item(setting, item, is_alone=len(items) == 1)
        check_count(len(set(values)))
    return values


def _read_item(setting: Setting, item: Any, *, is_alone: bool) -> list[Any]:
    """Return the values of one item of a comma-separated list, such as "none", "3" or "0:2:6"."""
    is_optional = setting.default is None
    if is_optional and str(item).strip().lower() == "none":
        return [None]
    if setting.kind not in (float, int):
        return [_checked(setting, item)]
    try:
        numbers = expand(item, setting.unit)
    except ValueError as not_a_number:
        with suppress(ValueError):  # it may be in a unit that the setting converts
            return [_checked(setting, item)]
        raise not_a_number from None
    subject = "it" if is_alone and len(numbers) == 1 else "each value"
    return [_checked(setting, number, subject) for number in numbers]


def _are_several_files(setting: Setting, given: Any) -> bool:
    try:
        files = [_checked(setting, item) for item in split_axis(given)]
    except ValueError:
        return False
    return len(files) > 1


def _checked(setting: Setting, value: Any, subject: str = "it") -> Any:
    """Validate one value with pydantic, and reword its complaint as one about `subject`."""
    try:
        return getattr(setting.group.model_validate({setting.name: value}), setting.name)
    except ValidationError as invalid:
        error = invalid.errors()[0]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        raise cause from None
    problem = str(cause) if cause else error["msg"].replace("Input", "it", 1)
    if error["type"].startswith("int_"):
        problem = "it should be a whole number"
    if error["type"] == "finite_number" or error["type"].startswith("float_"):
        problem = "it should be a finite number, with a decimal point and no unit"
    if error["type"].startswith("bool_"):
        problem = "it should be true or false"
    if error["type"] == "string_unicode":
        problem = "it should be saved as UTF-8"
    is_in_a_list = len(error["loc"]) > 1  # "loc" is then (setting, index)
    subject = "each value" if is_in_a_list else subject
    raise ValueError(problem.replace("it should", f"{subject} should", 1))
