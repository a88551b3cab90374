"""A network whose channels, or whose large-scale gains, come from a file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError, RunError, counted
from jtbf_dist.network.channels import Channels, Network
from jtbf_dist.network.random_streams import Purpose, normal_per_antenna
from jtbf_dist.readers.channels.axes import map_axes
from jtbf_dist.readers.channels.blocked_ues import blocked, describe_blocked, without_blocked
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import Contents, open_contents
from jtbf_dist.readers.channels.noise import read_noise
from jtbf_dist.readers.channels.reading import read_channels
from jtbf_dist.readers.channels.serving import cells_of, read_home_bss, read_serves
from jtbf_dist.settings.scenario import Scenario

_LARGEST_AMPLITUDE = 1e30  # over the noise's; the solvers take fourth powers and more


@dataclass(frozen=True)
class FileBatch:
    h: Complexes  # of gains, each link's amplitude at one antenna
    link_std: Reals
    serves: Bools
    seed: int
    realizations: range
    draws_fading: bool
    home_bs: Ints | None

    def draw(self, nt: int) -> Channels:
        shape = (self.h.shape[1], self.h.shape[2], nt)
        h = np.ascontiguousarray(self.h[..., :nt])
        if self.draws_fading:
            h = h.real * normal_per_antenna(self.seed, Purpose.FADING, self.realizations, shape)
        unit_error = normal_per_antenna(self.seed, Purpose.ERROR, self.realizations, shape)
        return Channels(h, self.link_std, unit_error, self.serves, self.home_bs)


class FileNetwork(Network):
    """A row is one of the file's realizations. Of gains it is a drop, which several may share."""

    def __init__(self, scenario: Scenario) -> None:
        files = scenario.files()["channels"]
        self._stamps = {file: _stamp(file.path) for file in files}
        self._contents = contents = open_contents(files)
        reading = read_channels(contents, scenario)
        self._coefficients = coefficients = reading.coefficients
        axes, notes = coefficients.axes, list(reading.notes)
        self._file_serves = serves = read_serves(scenario.serves, contents, axes)
        self._home_bs = read_home_bss(scenario.serves, contents, serves, axes.size("realization"))
        noise_mw, noise_notes = read_noise(scenario, contents, axes.size("ue"))
        self._noise_std = np.sqrt(noise_mw)
        self._link_std = _find_link_std(scenario, contents, coefficients)

        self._per_row = scenario.realizations_per_drop if scenario.gains else 1
        rows_per_drop = scenario.realizations_per_drop // self._per_row
        if rows_per_drop == 1 and axes.subcarriers() < coefficients.realizations:
            rows_per_drop = axes.subcarriers()
        self._rows: Ints | None = None  # those in use, if not all
        self._ues: Ints | slice = slice(None)
        if scenario.skip_blocked_ues:
            is_blocked = blocked(coefficients, serves, coefficients.realizations)
            self._rows, self._ues, skipped = without_blocked(is_blocked, rows_per_drop)
            serves, notes = serves[..., self._ues], notes + skipped
        self._row_count = coefficients.realizations if self._rows is None else len(self._rows)

        if scenario.gains:
            held = f"{counted(self._row_count, 'drop')} of gains, with Rayleigh fading drawn"
        else:
            self.antenna_limit = axes.size("antenna")
            held = (
                f"{counted(self._row_count, 'realization')} of {'real ' * (not reading.is_complex)}"
                f"channels with {counted(self.antenna_limit, 'antenna')} per BS"
            )
        if not scenario.gains or self._row_count > 1:  # fading over one drop never runs out
            self.realization_limit = self._row_count * self._per_row
        if serves.ndim == 3:
            serves, notes = np.asarray(serves.any(axis=0)), [*notes, "Who serves whom varies."]
        super().__init__(scenario, serves, cells_of(serves), f"{held}, from {reading.read_as}")
        self.realizations_per_drop = rows_per_drop * self._per_row
        self.notes = self._reading_notes = [*notes, *noise_notes]
        self.correction = reading.correction

    def layout(self, seed: int) -> None:
        return None

    def batch(self, seed: int, realizations: range) -> FileBatch:
        self._check_unchanged()
        rows = self._rows_of(np.arange(realizations.start, realizations.stop))
        h, link_std = self._read(rows)
        serves = self._file_serves[rows] if self._file_serves.ndim == 3 else self._file_serves
        h = np.ascontiguousarray(h[:, :, self._ues])
        link_std = np.ascontiguousarray(link_std[:, :, self._ues])
        homes = None if self._home_bs is None else self._home_bs[rows][:, self._ues]
        return FileBatch(
            h,
            link_std,
            serves[..., self._ues],
            seed,
            realizations,
            bool(self.scenario.gains),
            homes,
        )

    def check_values(self, realizations: int) -> None:
        """Also counts the UEs with no channel, for the description."""
        self._check_unchanged()
        count = int(self._rows_of(np.array([realizations - 1]))[0]) + 1
        peak = self._coefficients.survey(count).peak
        if self._link_std:
            peak = np.maximum(peak, self._link_std.survey(count).peak)
        for row in np.flatnonzero(~(peak < _LARGEST_AMPLITUDE * self._noise_std.min())):
            h, link_std = self._read(np.array([row]))
            usable = np.maximum(np.abs(h[0]).max(axis=-1), link_std[0]) < _LARGEST_AMPLITUDE
            for bs, ue in np.argwhere(~usable)[:1]:
                raise InputError(
                    f"In {self._contents.name}, realization {row} has a NaN, infinite or huge "
                    f"value on the link from BS {bs} to UE {ue} (all counted from 0). Give links "
                    "with no path an amplitude of 0, and check --noise-power."
                )
        if self._rows is None:
            is_blocked = blocked(self._coefficients, self._file_serves, count)
            self.notes = self._reading_notes + describe_blocked(is_blocked)

    def _rows_of(self, realizations: Ints) -> Ints:
        rows = np.minimum(realizations // self._per_row, self._row_count - 1)
        return rows if self._rows is None else self._rows[rows]

    def _read(self, rows: Ints) -> tuple[Complexes, Reals]:
        """The channels and their `link_std` over the noise's, for every UE of the file."""
        with np.errstate(invalid="ignore", over="ignore"):  # check_values reports these
            h = self._coefficients.amplitudes(rows) / self._noise_std[:, None]
            h = np.ascontiguousarray(h.conj() if self.scenario.convention == "Hw" else h)
            if self._link_std:
                link_std = np.abs(self._link_std.amplitudes(rows)[..., 0]) / self._noise_std
            elif self.scenario.csi_error_scale == "absolute":
                link_std = np.ones(h.shape[:3]) / self._noise_std
            else:
                link_std = np.sqrt(np.mean(h.real**2 + h.imag**2, axis=-1))
        return h, link_std

    def _check_unchanged(self) -> None:
        for file, known in self._stamps.items():
            if (stamp := _stamp(file.path)) != known:
                try:
                    file.check_unchanged()
                except InputError as error:
                    raise RunError(str(error)) from None
                self._stamps[file] = stamp


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _find_link_std(
    scenario: Scenario, contents: Contents, channels: Coefficients
) -> Coefficients | None:
    name = scenario.csi_error_scale
    if name in ("link", "absolute"):
        return None
    wanted = tuple(channels.axes.size(role) for role in ("realization", "bs", "ue"))
    if contents.has(name):
        variable = contents.find(name)
        fits = len(variable.shape) <= 3 and (*variable.shape, 1, 1, 1)[:3] == wanted
        if fits and not variable.padded_axes:
            axes = map_axes("realization,bs,ue", variable.shape, from_matlab=True)
            return Coefficients((variable,), axes)
    raise contents.question(
        f"csi_error_scale is {name!r}. It must be link, absolute, or a variable of shape "
        f"(realization, BS, UE) = {wanted}."
    )
