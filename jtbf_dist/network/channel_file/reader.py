"""A network whose channels come from a file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.network.channel_file.axes import AxisMap, map_axes
from jtbf_dist.network.channel_file.contents import Contents, open_contents, reading
from jtbf_dist.network.channel_file.serving import cells_of, read_serves
from jtbf_dist.network.channel_file.variable import Array, Variable
from jtbf_dist.network.channels import Channels, Network, counted
from jtbf_dist.network.random_streams import Purpose, normal_per_antenna
from jtbf_dist.network.scenario import Scenario, check_network_size

_CHUNK_ENTRIES = 2**19
_LARGEST_AMPLITUDE = 1e30  # over the noise's; the solvers take fourth powers and more


@dataclass(frozen=True)
class FileBatch:
    h: Complexes
    link_std: Reals
    seed: int
    realizations: range

    def draw(self, nt: int) -> Channels:
        shape = (self.h.shape[1], self.h.shape[2], nt)
        unit_error = normal_per_antenna(self.seed, Purpose.ERROR, self.realizations, shape)
        return Channels(np.ascontiguousarray(self.h[..., :nt]), self.link_std, unit_error)


class FileNetwork(Network):
    def __init__(self, scenario: Scenario, path: Path) -> None:
        self._path, self._stamp = path, _stamp(path)
        contents = open_contents(path)
        name = scenario.variable or _only_variable(contents)
        self._parts = _find_parts(contents, name)
        _ask_for_what_is_missing(scenario, contents)
        shape = self._parts[0].shape
        self._axes = map_axes(scenario.axes or "", shape, from_matlab=contents.from_matlab)

        bs_count, ue_count = self._axes.size("bs"), self._axes.size("ue")
        self.realization_limit = self._axes.size("realization")
        self.antenna_limit = self._axes.size("antenna")
        remedy = f"Check --axes against the shape {shape}, or group UEs with realization*ue:4."
        check_network_size(bs_count, ue_count, remedy)
        if scenario.serves is None and bs_count > 1:
            raise InputError(
                f"Say which of the {bs_count} BSs serve each of the {counted(ue_count, 'UE')}: "
                "--serves all, a list counted from 0 such as --serves 0+1,0+1,2, or the name of "
                "a (BS, UE) variable."
            )
        serves = read_serves(scenario.serves or "all", contents, bs_count, ue_count)
        self._link_std = _find_link_std(scenario, contents, self.realization_limit, serves.shape)
        is_complex = self._check_parts(contents, name)
        summary = (
            f"{counted(self.realization_limit, 'realization')} of {'' if is_complex else 'real '}"
            f"channels with {counted(self.antenna_limit, 'antenna')} per BS, from {path.name}"
        )
        super().__init__(scenario, serves, cells_of(serves), summary)
        if self.realizations_per_drop == 1 and self._axes.subcarriers() < self.realization_limit:
            self.realizations_per_drop = self._axes.subcarriers()

    def layout(self, seed: int) -> None:
        return None

    def batch(self, seed: int, realizations: range) -> FileBatch:
        if _stamp(self._path) != self._stamp:
            self._accept_if_unchanged()
        noise_std = math.sqrt(self.scenario.noise_power or 1.0)
        parts = [self._gather(part, self._axes, realizations) for part in self._parts]
        halves = np.concatenate(parts).astype(np.complex128)
        with np.errstate(invalid="ignore", over="ignore"):  # check_values reports these
            h = (halves[0] if len(halves) == 1 else halves[0] + 1j * halves[1]) / noise_std
            h = np.ascontiguousarray(h.conj() if self.scenario.convention == "Hw" else h)
            if self._link_std:
                link_std = self._gather(*self._link_std, realizations)[0, ..., 0] / noise_std
            elif self.scenario.csi_error_scale == "absolute":
                link_std = np.full(h.shape[:3], 1 / noise_std)
            else:
                link_std = np.sqrt(np.mean(h.real**2 + h.imag**2, axis=-1))
        return FileBatch(h, np.abs(link_std).astype(np.float64), seed, realizations)

    def check_values(self, realizations: int) -> None:
        step = max(1, _CHUNK_ENTRIES // (self.serves.size * self._axes.size("antenna")))
        for start in range(0, realizations, step):
            batch = self.batch(0, range(start, min(start + step, realizations)))
            usable = np.maximum(np.abs(batch.h).max(axis=-1), batch.link_std) < _LARGEST_AMPLITUDE
            if not usable.all():
                row, bs, ue = np.argwhere(~usable)[0]
                raise InputError(
                    f"{self._path}: realization {start + row} has a NaN, infinite or huge value "
                    f"on the link from BS {bs} to UE {ue} (all counted from 0). Set links with "
                    "no path to 0, and check --noise-power."
                )

    def _accept_if_unchanged(self) -> None:
        stamp = _stamp(self._path)
        try:
            for file in self.scenario.files().values():
                file.check_unchanged()
        except InputError as error:
            raise RunError(str(error)) from None
        self._stamp = stamp

    def _gather(self, variable: Variable, axes: AxisMap, realizations: range) -> Array:
        """(part, realization, BS, UE, antenna), reading little more than those entries."""
        indices = axes.indices(realizations)
        box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in indices)
        volume = math.prod(side.stop - side.start for side in box)
        if volume > 8 * _CHUNK_ENTRIES and len(realizations) > 1:
            middle = len(realizations) // 2
            halves = (realizations[:middle], realizations[middle:])
            return np.concatenate([self._gather(variable, axes, half) for half in halves], axis=1)
        with reading(self._path):
            block = variable.read(box)
        entries: Array = block[tuple(i - side.start for i, side in zip(indices, box, strict=True))]
        return entries

    def _check_parts(self, contents: Contents, name: str) -> bool:
        """Whether the channels are complex. Half of a complex channel must not pass for one."""
        corners = [self._gather(part, self._axes, range(1)) for part in self._parts]
        half_count = sum(map(len, corners))
        is_complex = any(np.iscomplexobj(corner) for corner in corners)
        if half_count > (1 if is_complex else 2):
            raise InputError(
                f"{name} is complex already, or its parts are named twice. Give two real "
                "variables, or a complex axis of one real variable, or neither."
            )
        if half_count == 1 and not is_complex:
            for other, variable in contents.variables.items():
                if other != name and variable.shape == self._parts[0].shape and _pair(name, other):
                    raise contents.question(
                        f"{name} is real, and {other} looks like its other part. Give both, the "
                        "real part first: --variable REAL,IMAGINARY."
                    )
        return is_complex or half_count == 2


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _pair(name: str, other: str) -> bool:
    """Whether two names differ only as H_re and H_im do."""
    part = re.compile("real|imaginary|imag|re|im|r|i|q")
    return part.sub("", name.lower()) == part.sub("", other.lower())


def _only_variable(contents: Contents) -> str:
    """Scalars aside, the file's only variable."""
    arrays = [name for name, found in contents.variables.items() if math.prod(found.shape) > 1]
    if len(arrays) != 1:
        raise contents.question("Say which variable holds the channels: --variable NAME.")
    return arrays[0]


def _find_parts(contents: Contents, name: str) -> list[Variable]:
    parts = [contents.find(part) for part in name.split(",")]
    if len(parts) > 2 or parts[0].shape != parts[-1].shape or not parts[0].shape:
        raise contents.question("--variable takes one array, or two of one shape: REAL,IMAGINARY.")
    return parts


def _ask_for_what_is_missing(scenario: Scenario, contents: Contents) -> None:
    questions = {
        "axes": "--axes         the order of its axes, as in realization,bs,ue,antenna",
        "convention": "--convention   hHw if a UE receives h^H w, Hw if it receives H w",
        "noise_power": "--noise-power  in mW (1 for normalised channels), or as in -94dBm",
    }
    missing = [f"  {text}" for name, text in questions.items() if not getattr(scenario, name)]
    if missing:
        raise contents.question("\n".join(["To read this channel file, also give:", *missing]))


def _find_link_std(
    scenario: Scenario, contents: Contents, realizations: int, links: tuple[int, ...]
) -> tuple[Variable, AxisMap] | None:
    name = scenario.csi_error_scale
    if name in ("link", "absolute"):
        return None
    if name in contents.variables and len(contents.variables[name].shape) <= 3:
        variable = contents.variables[name]
        if (*variable.shape, 1, 1, 1)[:3] == (realizations, *links):
            return variable, map_axes("realization,bs,ue", variable.shape, from_matlab=True)
    raise contents.question(
        f"csi_error_scale is {name!r}. It must be link, absolute, or a variable of shape "
        f"(realization, BS, UE) = {(realizations, *links)}."
    )
