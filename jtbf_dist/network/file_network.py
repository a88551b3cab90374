"""A network whose channel estimates, or whose large-scale gains, come from a file.

A *row* is one index along the file's realization axes. A row of channels is one realization, and a
row of gains is faded anew for each of several. A *drop* is the consecutive realizations that share
the UEs' positions, and so are not independent. A UE is *blocked* if its serving links are all zero.
"""

from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.errors import InputError, RunError, counted
from jtbf_dist.network.channels import Network, drop_numbers
from jtbf_dist.network.file_channels import FileChannels
from jtbf_dist.network.file_extras import FileExtras
from jtbf_dist.network.sources import Source, Supplied
from jtbf_dist.readers.channels.blocked_ues import (
    describe_blocked,
    find_blocked_ues,
    without_blocked,
)
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import open_contents
from jtbf_dist.readers.channels.earlier_readings import describe_misreading
from jtbf_dist.readers.channels.noise import read_noise
from jtbf_dist.readers.channels.reading import ChannelReading, read_channels
from jtbf_dist.readers.channels.serving import cell_of_each_ue, read_home_bss, read_serves
from jtbf_dist.readers.channels.variable import Array
from jtbf_dist.settings.scenario import Scenario

# How many of an array's last axes count antennas.
_ANTENNA_AXES = {"h": 1, "true_h": 1, "channel_mean": 1, "error_cov": 2, "channel_cov": 2}


@dataclass(frozen=True)
class _FileSlice:
    """A task's rows of the file, which travel with it so that workers need not open the file."""

    drops: range  # the sweep's drops that these rows stand for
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
        contents = open_contents(files)
        reading = read_channels(contents, scenario, scenario.accept)
        self._coefficients, axes = reading.coefficients, reading.coefficients.axes
        self._file_serves = serves = read_serves(
            "all" if scenario.chooses_clusters else scenario.serves, contents, axes
        )
        self._home_bs = read_home_bss(scenario.serves, contents, serves, axes.size("realization"))
        noise_mw, noise_notes = read_noise(scenario, contents, axes.size("ue"))
        self._channels = FileChannels(scenario, contents, reading, noise_mw)
        self._extras = FileExtras(scenario, contents, axes, noise_mw)
        self.gives_true_h = self._channels.true is not None
        self.gives_error = "error_cov" in self._extras.variables
        self.gives_covariances = self.gives_error or "channel_cov" in self._extras.variables
        regroups_ues = axes.shape != reading.variables.parts[0].shape  # some were left out
        has_error_scale = scenario.csi_error_scale not in ("link", "absolute")
        goes_by_row = self.gives_true_h or has_error_scale or serves.ndim == 3
        if regroups_ues and (goes_by_row or self._extras.variables):
            raise InputError(
                "--skip-blocked-ues regroups this file's UEs, which would part them from their "
                "values in the other variables. Remove the blocked UEs before saving."
            )

        self._kept = kept = _choose_kept(scenario, self._coefficients, serves)
        serves, notes = serves[..., kept.ues], [*reading.notes, *kept.notes]
        if serves.ndim == 3:  # (realization, BS, UE)
            serves = np.asarray(serves.any(axis=0))
            notes.append("Who serves whom varies.")
        super().__init__(
            scenario, serves, cell_of_each_ue(serves), _summarize(reading, kept.row_count)
        )

        # The source treats each row as a drop, though the statistics may group several into one.
        self._drop_length = scenario.realizations_per_drop if scenario.gains else 1
        rows_per_drop = _rows_per_drop(scenario, self._coefficients)
        self.realizations_per_drop = rows_per_drop * self._drop_length
        if not scenario.gains:
            self.antenna_limit, self.realization_limit = axes.size("antenna"), kept.row_count
            self.ue_antenna_limit = axes.size("ue_antenna")
        elif kept.row_count > 1:  # a single row of gains is faded any number of times
            self.realization_limit = kept.row_count * self._drop_length
        notes += self._channels.describe_true_channels(self._rows_of(range(1)))
        self.notes = self._reading_notes = [*notes, *noise_notes]
        self.correction = describe_misreading(contents, reading)

    @property
    def pilot_settings(self) -> dict[str, Any]:
        return super().pilot_settings or self._extras.pilot_settings

    def _source(self, drops: range) -> Source:
        self._check_unchanged()
        rows, ues = self._rows_of(drops), self._kept.ues
        links = self._channels.read(rows)  # each leads with (row, BS, UE)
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
        last_drop = drop_numbers(range(realizations), self._drop_length)[-1:]
        count = int(self._rows_of(last_drop)[0]) + 1  # of the rows up to the last that is used
        self._channels.check_values(count)
        self._extras.check_values(count)
        if self._kept.rows is None:
            is_blocked = find_blocked_ues(self._coefficients, self._file_serves, count)
            self.notes = self._reading_notes + describe_blocked(is_blocked)

    def _rows_of(self, drops: range) -> Ints:
        """Return the row of the file that each of a sweep's drops uses."""
        # The minimum is for a single row of gains, which serves every drop.
        rows = np.minimum(np.arange(drops.start, drops.stop), self._kept.row_count - 1)
        return rows if self._kept.rows is None else self._kept.rows[rows]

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
