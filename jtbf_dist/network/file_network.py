"""A network whose channel estimates, or whose large-scale gains, come from a file.

With the file's amplitudes `a`, and the noise power `σ²[u]` of UE u in mW, the estimate is

    h[r,b,u,n] = a[r,b,u,n] / σ[u]

for realization r, BS b and antenna n. From power gains `g` it is `√g[b,u] / σ[u] · CN(0, 1)`.
Here a UE receives h^H w from a beam w. A file in the convention "Hw" means h^T w, so is conjugated.

A *row* is one index along the file's realization axes. A row of channels is one realization, and a
row of gains is faded anew for each of several. A *drop* is the consecutive realizations that share
the UEs' positions, and so are not independent. A UE is *blocked* if its serving links are all zero.
"""

from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError, RunError, counted
from jtbf_dist.network.channels import Network, drop_numbers
from jtbf_dist.network.file_extras import FileExtras
from jtbf_dist.network.sources import Source, Supplied
from jtbf_dist.readers.channels.axis_map import map_axes
from jtbf_dist.readers.channels.blocked_ues import (
    describe_blocked,
    find_blocked_ues,
    without_blocked,
)
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import (
    Contents,
    open_contents,
)
from jtbf_dist.readers.channels.earlier_readings import describe_misreading
from jtbf_dist.readers.channels.noise import read_noise
from jtbf_dist.readers.channels.reading import ChannelReading, read_channels
from jtbf_dist.readers.channels.serving import cell_of_each_ue, read_home_bss, read_serves
from jtbf_dist.readers.channels.side_variables import (
    read_true_channels,
)
from jtbf_dist.readers.channels.variable import Array
from jtbf_dist.settings.scenario import Scenario

# Relative to the noise. The solvers take fourth powers and more, which must not overflow.
_LARGEST_AMPLITUDE = 1e30

# How many of an array's last axes count antennas.
_ANTENNA_AXES = {"h": 1, "true_h": 1, "channel_mean": 1, "error_cov": 2, "channel_cov": 2}


@dataclass(frozen=True)
class _FileSlice:
    """A task's rows of the file, which travel with it so that workers need not open the file."""

    drops: range  # the sweep's numbers for these rows
    per_row: dict[str, Array]  # fields of `Supplied`, each of which leads with the row
    shared: Supplied  # the other fields

    def supply(self, seed: int, drops: range, nt: int) -> Supplied:
        rows = slice(drops.start - self.drops.start, drops.stop - self.drops.start)
        arrays: dict[str, Any] = {}
        for name, array in self.per_row.items():
            index: Any = (rows, ..., *[slice(nt)] * _ANTENNA_AXES.get(name, 0))
            arrays[name] = np.ascontiguousarray(array[index])
        if "mean_h_power" in arrays:
            arrays["mean_h_power"] = arrays["mean_h_power"] * (nt / self.per_row["h"].shape[-1])
        return replace(self.shared, **arrays)


class _Kept(NamedTuple):
    """The file's rows and UEs that a sweep uses: all, unless blocked UEs are skipped."""

    row_count: int
    rows: Ints | None = None  # None if all are kept
    ues: Ints | slice = slice(None)
    notes: tuple[str, ...] = ()  # on what is left out


class FileNetwork(Network):
    """The network of a scenario that has `channels`. It reads the file a batch at a time."""

    def __init__(self, scenario: Scenario) -> None:
        files = scenario.files()["channels"]
        every_file = chain.from_iterable(scenario.files().values())
        self._file_stats = {file: _size_and_mtime(file.path) for file in every_file}
        self._contents = contents = open_contents(files)
        reading = read_channels(contents, scenario, scenario.accept)
        self._coefficients, axes = reading.coefficients, reading.coefficients.axes
        self._file_serves = serves = read_serves(
            "all" if scenario.chooses_clusters else scenario.serves, contents, axes
        )
        self._home_bs = read_home_bss(scenario.serves, contents, serves, axes.size("realization"))
        noise_mw, noise_notes = read_noise(scenario, contents, axes.size("ue"))
        self._noise_std = np.sqrt(noise_mw)
        self._link_std_reader = _find_link_std(scenario, contents, self._coefficients)
        self._true = read_true_channels(scenario, contents, reading)
        self._extras = FileExtras(scenario, contents, axes, noise_mw)
        self.gives_true_h = self._true is not None
        self.gives_error = "error_cov" in self._extras.variables
        self.gives_covariances = self.gives_error or "channel_cov" in self._extras.variables
        regroups_ues = scenario.skip_blocked_ues and axes.grouped_ue_axis() is not None
        if regroups_ues and (self._true or self._extras.variables):
            raise InputError(
                "--skip-blocked-ues regroups this file's UEs, which would part them from their "
                "true channels, gains and covariances. Remove the blocked UEs before saving."
            )

        self._kept = kept = _choose_kept(scenario, self._coefficients, serves)
        serves, notes = serves[..., kept.ues], [*reading.notes, *kept.notes]
        if serves.ndim == 3:  # (realization, BS, UE)
            serves = np.asarray(serves.any(axis=0))
            notes.append("Who serves whom varies.")
        super().__init__(
            scenario, serves, cell_of_each_ue(serves), _summarize(reading, kept.row_count)
        )

        per_row = scenario.realizations_per_drop if scenario.gains else 1
        self._drop_length = per_row
        self.realizations_per_drop = _rows_per_drop(scenario, self._coefficients) * per_row
        if not scenario.gains:
            self.antenna_limit, self.realization_limit = axes.size("antenna"), kept.row_count
            self.ue_antenna_limit = axes.size("ue_antenna")
        elif kept.row_count > 1:  # a single row of gains is faded any number of times
            self.realization_limit = kept.row_count * per_row
        if self._true:
            notes.append(self._describe_true_channels(self._true))
        self.notes = self._reading_notes = [*notes, *noise_notes]
        self.correction = describe_misreading(contents, reading)

    def _source(self, drops: range) -> Source:
        self._check_unchanged()
        rows, ues = self._rows_of(drops), self._kept.ues
        h, link_std = self._read(rows)
        links: dict[str, Array] = {"error_scale": link_std}
        if self.scenario.gains:
            links["gain"] = h[..., 0].real ** 2
        else:
            links["h"] = h
        if self._true:
            links["true_h"] = self._over_noise(self._true.coefficients.amplitudes(rows))
        shared = Supplied(**self._extras.pilot_settings)
        if self.scenario.chooses_clusters:
            shared = replace(shared, cell_of_bs=np.arange(len(self.serves)))
        elif self._file_serves.ndim == 3:
            links["serves"] = self._file_serves[rows]
        else:
            shared = replace(shared, serves=self._file_serves[:, ues])
        per_row = {name: array[:, :, ues] for name, array in links.items()}
        if self._home_bs is not None:
            per_row["home_bs"] = self._home_bs[rows][:, ues]
        per_row |= self._extras.read(rows, ues)
        for name in per_row.keys() & {"h", "true_h", "channel_mean"}:
            per_row[name] = self._first_ue_antennas(per_row[name])
        return _FileSlice(drops, per_row, shared)

    def _first_ue_antennas(self, values: Array) -> Array:
        """Keep the scenario's UE antennas, on an axis of their own if there are several."""
        count = self.scenario.ue_antennas
        by_ue_antenna = values.reshape(
            *values.shape[:3], -1, self._coefficients.axes.size("antenna")
        )
        return by_ue_antenna[:, :, :, :count] if count > 1 else by_ue_antenna[:, :, :, 0]

    def check_values(self, realizations: int) -> None:
        """Refuse NaN, infinite and huge values, and add a note on any UEs with no channel."""
        self._check_unchanged()
        # All rows up to the last that is used.
        count = int(self._rows_of(drop_numbers(range(realizations), self._drop_length)[-1:])[0]) + 1
        peak = self._coefficients.summarize_links(count).peak
        if self._link_std_reader:
            peak = np.maximum(peak, self._link_std_reader.summarize_links(count).peak)
        # ~(a < b) also catches NaN. The peak only suspects a row, since each UE has its own noise.
        for row in np.flatnonzero(~(peak < _LARGEST_AMPLITUDE * self._noise_std.min())):
            h, link_std = self._read(np.array([row]))
            usable = np.maximum(np.abs(h[0]).max(axis=-1), link_std[0]) < _LARGEST_AMPLITUDE
            if not usable.all():
                bs, ue = np.argwhere(~usable)[0]
                raise InputError(
                    f"In {self._contents.name}, realization {row} has a NaN, infinite or huge "
                    f"value on the link from BS {bs} to UE {ue} (all counted from 0). Give links "
                    "with no path an amplitude of 0, and check --noise-power."
                )
        self._extras.check_values(count)
        if self._true:
            self._check_true_channels(self._true, count)
        if self._kept.rows is None:
            is_blocked = find_blocked_ues(self._coefficients, self._file_serves, count)
            self.notes = self._reading_notes + describe_blocked(is_blocked)

    def _check_true_channels(self, true: ChannelReading, count: int) -> None:
        peak = true.coefficients.summarize_links(count).peak
        if not (is_usable := peak < _LARGEST_AMPLITUDE * self._noise_std.min()).all():
            raise InputError(
                "The true channels have a NaN, infinite or huge value in realization "
                f"{is_usable.argmin()}. Give links with no path an amplitude of 0."
            )

    def _describe_true_channels(self, true: ChannelReading) -> str:
        """Say how far the first estimate is off, which shows files that do not belong together."""
        first_row = self._rows_of(range(1))
        h, true_h = (
            self._coefficients.amplitudes(first_row),
            true.coefficients.amplitudes(first_row),
        )
        with np.errstate(all="ignore"):
            error_db = 20 * np.log10(np.linalg.norm(true_h - h) / np.linalg.norm(true_h))
        return (
            f"The true channels are {true.read_as}; in the first realization the estimates' error "
            f"is {error_db:.1f} dB of their power."
        )

    def _over_noise(self, amplitudes: Complexes) -> Complexes:
        """Return (row, BS, UE, antenna) in jtbf's convention and over a noise of 1."""
        scaled = amplitudes / self._noise_std[:, None]
        return np.ascontiguousarray(scaled.conj() if self.scenario.convention == "Hw" else scaled)

    def _rows_of(self, drops: range) -> Ints:
        """Return the row of the file that each of a sweep's drops uses."""
        # The minimum is for a single row of gains, which serves every drop.
        rows = np.minimum(np.arange(drops.start, drops.stop), self._kept.row_count - 1)
        return rows if self._kept.rows is None else self._kept.rows[rows]

    def _read(self, rows: Ints) -> tuple[Complexes, Reals]:
        """Return `h` and `link_std` of these rows over a noise of 1, for every UE of the file."""
        with np.errstate(invalid="ignore", over="ignore"):  # check_values reports these
            h = self._over_noise(self._coefficients.amplitudes(rows))
            if self._link_std_reader:
                link_std = np.abs(self._link_std_reader.amplitudes(rows)[..., 0]) / self._noise_std
            elif self.scenario.csi_error_scale == "absolute":
                link_std = np.ones(h.shape[:3]) / self._noise_std
            else:
                link_std = np.sqrt(np.mean(h.real**2 + h.imag**2, axis=-1))
        return h, link_std

    def _check_unchanged(self) -> None:
        """Stop the run if a file has changed. It is hashed only if its size or time has."""
        for file, known in self._file_stats.items():
            if (current := _size_and_mtime(file.path)) != known:
                try:
                    file.check_unchanged()
                except InputError as error:
                    raise RunError(str(error)) from None
                self._file_stats[file] = current


def _rows_per_drop(scenario: Scenario, coefficients: Coefficients) -> int:
    """Return how many consecutive rows form a drop: as the user says, or else the subcarriers."""
    if not scenario.gains and scenario.realizations_per_drop > 1:
        return scenario.realizations_per_drop
    subcarriers = coefficients.axes.subcarriers()
    has_several_drops = subcarriers < coefficients.realizations  # as in 10 times × 64 subcarriers
    return subcarriers if has_several_drops else 1


def _choose_kept(scenario: Scenario, coefficients: Coefficients, serves: Bools) -> _Kept:
    if not scenario.skip_blocked_ues:
        return _Kept(row_count=coefficients.realizations)
    is_blocked = find_blocked_ues(coefficients, serves, coefficients.realizations)
    rows, ues, notes = without_blocked(is_blocked, _rows_per_drop(scenario, coefficients))
    return _Kept(len(rows), rows, ues, tuple(notes))


def _summarize(reading: ChannelReading, row_count: int) -> str:
    if reading.coefficients.gains:
        held = f"{counted(row_count, 'drop')} of gains, with Rayleigh fading drawn"
    else:
        kind = "channels" if reading.is_complex else "real channels"
        antennas = counted(reading.coefficients.axes.size("antenna"), "antenna")
        held = f"{counted(row_count, 'realization')} of {kind} with {antennas} per BS"
        if (ue_antennas := reading.coefficients.axes.size("ue_antenna")) > 1:
            held += f" and {ue_antennas} per UE"
    return f"{held}, from {reading.read_as}"


def _size_and_mtime(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _find_link_std(
    scenario: Scenario, contents: Contents, channels: Coefficients
) -> Coefficients | None:
    """Return a reader of the (realization, BS, UE) variable that scales the error, if any."""
    name = scenario.csi_error_scale
    if name in ("link", "absolute"):
        return None
    wanted = tuple(channels.axes.size(role) for role in ("realization", "bs", "ue"))
    if contents.has(name):
        variable = contents.find(name)
        # MATLAB drops trailing axes of size 1.
        fits = len(variable.shape) <= 3 and (*variable.shape, 1, 1, 1)[:3] == wanted
        if fits and not variable.padded_axes:  # padded: joined from arrays of unequal shapes
            axes = map_axes("realization,bs,ue", variable.shape, from_matlab=True)
            return Coefficients((variable,), axes)
    raise contents.error_with_listing(
        f"csi_error_scale is {name!r}. It must be link, absolute, or a variable of shape "
        f"(realization, BS, UE) = {wanted}."
    )
