"""The types of settings' values, each of which accepts a flag's text, TOML or a Python value."""

import math
import re
import unicodedata
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

# Python's float() would also take "nan", "inf" and "1_0".
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
POWER_UNITS = ("dbm", "dbw", "mw", "w")


class SettingGroup(BaseModel):
    """Related settings. A subclass's docstring is their heading in the file of `jtbf init`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        str_strip_whitespace=True,
        defer_build=True,
    )


def split_list(value: Any) -> Any:
    """Turn comma-separated text, an array or a single value into a list.

    >>> split_list("[a, b]"), split_list(3)
    (['a', 'b'], [3])
    """
    if isinstance(value, str):
        return [item.strip() for item in value.strip().strip("[]").split(",") if item.strip()]
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range | set) else [value]


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    if isinstance(value, str):
        value = value.strip().replace("−", "-")
        if NUMBER.fullmatch(value) and not value.lstrip("+-").isdigit():
            return float(value)  # so that 1e4 is a count
    return value


def _keyword(value: Any) -> Any:
    if isinstance(value, str):
        return unicodedata.normalize("NFKC", value).strip().rstrip(".").lower()
    return value


def _convention(value: Any) -> Any:
    """Ignore spaces, stars and carets, so that `h^H w` and `H*w` can be typed as printed."""
    bare = re.sub(r"[\s*^]", "", str(value)).lower()
    return {"hhw": "hHw", "h'w": "hHw", "hw": "Hw"}.get(bare, value)


def to_milliwatts(power: float, unit: str) -> float:
    """Convert a noise power to mW, or return NaN if no noise power could have that value.

    `unit` is one of `POWER_UNITS`, or empty for mW.
    """
    # The cap at 3000 dB avoids an OverflowError.
    linear = 10 ** (min(power, 3000) / 10) if unit.startswith("db") else power
    power_mw = linear * (1000 if unit in ("w", "dbw") else 1)
    return power_mw if 1e-100 <= power_mw <= 1e100 else math.nan


def _milliwatts(value: Any) -> float:
    text = str(_number(value)).lower()
    unit = next((unit for unit in POWER_UNITS if text.endswith(unit)), "")
    digits = text.removesuffix(unit).strip()
    power_mw = to_milliwatts(float(digits), unit) if NUMBER.fullmatch(digits) else math.nan
    if math.isnan(power_mw):
        raise ValueError(
            "it should be a power above 0 in mW, or have its unit, as in -94dBm, -124dBW or "
            "4e-13W. For a variable of the file, use --noise-variable NAME"
        )
    return power_mw


def _joined(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _serving(value: Any) -> Any:
    """Turn a list of BS numbers, or a (BS, UE) matrix of booleans, into the flag's text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple):
        return str(value)
    if not any(isinstance(row, list | tuple) for row in value):
        return _joined(value)
    if not all(isinstance(row, list | tuple) and set(map(type, row)) == {bool} for row in value):
        raise ValueError(
            'nested lists must be a (BS, UE) matrix of true and false. Or write "0+1,2" '
            "for a UE served by BSs 0 and 1 and a UE served by BS 2"
        )
    columns = zip(*value, strict=True)
    return ",".join("+".join(str(bs) for bs, on in enumerate(column) if on) for column in columns)


def split_pairs(value: Any) -> Any:
    """Return a list as `split_list` does, but turn a dictionary's items into NAME=VALUE texts."""
    if isinstance(value, dict):
        return [f"{column}={wanted}" for column, wanted in value.items()]
    return split_list(value)


AsList = BeforeValidator(split_list)
Keyword = BeforeValidator(_keyword)
Convention = BeforeValidator(_convention)
Real = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Milliwatts = Annotated[float, BeforeValidator(_milliwatts)]
CommaText = Annotated[str, BeforeValidator(_joined)]
Serving = Annotated[str, BeforeValidator(_serving)]
Conditions = Annotated[tuple[str, ...], BeforeValidator(split_pairs)]
