"""Reads the gains and covariances beside a file's channels, and all else that jtbf's exports hold.

A *row* is one realization of the file. The results are fields of `Supplied`, over a noise of 1.
"""

from typing import Any

import numpy as np

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.beamforming.covariance import check_covariance_size, checked_covariances
from jtbf_dist.errors import InputError
from jtbf_dist.network.sources import from_xy
from jtbf_dist.readers.channels.axis_map import AxisMap
from jtbf_dist.readers.channels.contents import Contents, stored_settings
from jtbf_dist.readers.channels.side_variables import find_side_variable
from jtbf_dist.readers.channels.variable import Array
from jtbf_dist.settings.scenario import Scenario

_MATRIX_AXES = ("BS", "UE", "antenna", "antenna again")
# Each array's axes after the realization, by its name in an export.
_AXES = {
    "gain": ("BS", "UE"),
    "error_cov": _MATRIX_AXES,
    "channel_cov": _MATRIX_AXES,
    "mean_h_power": ("BS", "UE"),
    "channel_mean": ("BS", "UE", "UE antenna", "antenna"),
    "pilot": ("UE",),
    "bs_xy_m": ("BS", "xy"),
    "ue_xy_m": ("UE", "xy"),
}
_CHUNK_ENTRIES = 2**20


class FileExtras:
    """The variables that the settings name beside the channels, and those of an export.

    Attributes:
        variables: The variables that were found, under their names in `_AXES`.
        pilot_settings: An export's `pilots` and `pilot_power`, if its network had them.
    """

    def __init__(
        self, scenario: Scenario, contents: Contents, axes: AxisMap, noise_mw: Reals
    ) -> None:
        self._contents, self._noise_mw = contents, noise_mw
        self._is_conjugated = scenario.convention == "Hw"
        stored = stored_settings(contents.paths[0])
        # With other axes or variables, an export's arrays would no longer fit its channels.
        is_export = bool(stored) and all(
            stored.get(name) == getattr(scenario, name) for name in ("variable", "axes")
        )
        # An export names its error_cov in its settings, as any other file must.
        exported = set(contents.listing) - {"error_cov"} if is_export else set()
        named = {"gain": scenario.gain_variable, "error_cov": scenario.error_cov_variable}
        self._names = {name: name for name in _AXES if name in exported}
        self._names |= {name: in_file for name, in_file in named.items() if in_file}
        self.pilot_settings: dict[str, Any] = {
            name: kind(contents.read_shared(name).item())
            for name, kind in (("pilots", int), ("pilot_power", float))
            if name in exported
        }

        sizes = {axis: axes.size(axis.lower()) for axis in ("realization", "BS", "UE", "antenna")}
        sizes |= {"antenna again": sizes["antenna"], "xy": 2}
        if axes.size("ue_antenna") > 1:
            sizes["UE antenna"] = axes.size("ue_antenna")
        self.variables = {
            name: find_side_variable(
                contents,
                in_file,
                {a: sizes[a] for a in ("realization", *_AXES[name]) if a in sizes},
            )
            for name, in_file in self._names.items()
        }
        if "error_cov" in self.variables:
            remedy = "Use fewer antennas or links, or --csi-error."
            check_covariance_size(sizes["BS"] * sizes["UE"], sizes["antenna"], remedy)

    def check_values(self, count: int) -> None:
        """Refuse impossible gains and covariances in the first `count` rows."""
        for name, variable in self.variables.items():
            step = max(1, _CHUNK_ENTRIES // int(np.prod(variable.shape[1:])))
            last = count if variable.has_rows else 1
            for start in range(0, last, step):
                self._read(name, np.arange(start, min(start + step, last)))

    def read(self, rows: Ints, ues: Ints | slice) -> dict[str, Array]:
        """Return the arrays of some rows and UEs, by their names in `Supplied`."""
        arrays = {}
        for name, variable in self.variables.items():
            values = self._read(name, rows if variable.has_rows else rows[:1])
            values = values[:, *(ues if axis == "UE" else slice(None) for axis in _AXES[name][:2])]
            arrays[name] = np.broadcast_to(values, (len(rows), *values.shape[1:]))
        for node in ("bs", "ue"):
            if f"{node}_xy_m" in arrays:
                arrays[f"{node}_m"] = from_xy(arrays.pop(f"{node}_xy_m"))
        return arrays

    def _read(self, name: str, rows: Ints) -> Array:
        """Return one variable's checked values, in jtbf's convention and over a noise of 1."""
        values, label = self.variables[name].read(rows), self._names[name]
        if name == "pilot":
            return values.astype(np.int64)
        if _AXES[name] == ("BS", "UE"):
            if np.iscomplexobj(values) or not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(
                    f"{label} in {self._contents.name} must hold finite powers of 0 or more, in "
                    "the unit of |h|². Convert it if it is in dB."
                )
            return np.asarray(values / self._noise_mw)
        if self._is_conjugated:
            values = values.conj()
        if _AXES[name] == _MATRIX_AXES:
            values = checked_covariances(
                f"{label} in {self._contents.name}",
                values.astype(np.complex128),
                axes=("realization", "BS", "UE"),
                first_row=rows[0],
            )
            return np.asarray(values / self._noise_mw[:, None, None])
        if name == "channel_mean":
            noise_std = np.sqrt(self._noise_mw).reshape(-1, *[1] * (values.ndim - 3))
            return np.asarray(values / noise_std)
        return values
