"""Reads a file's channel estimates, true channels or gains, scales them, and checks their values.

With the file's amplitudes `a`, and the noise power `σ²[u]` of UE u in mW, the estimate is

    h[r,b,u,n] = a[r,b,u,n] / σ[u]

for row r, BS b and antenna n. A *row* is one index along the file's realization axes. Here a UE
receives h^H w from a beam w. A file in the convention "Hw" means h^T w, so is conjugated. A file of
power gains `g` is read as the amplitudes `√g` at a single antenna.
"""

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.axis_map import map_axes
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import Contents
from jtbf_dist.readers.channels.reading import ChannelReading
from jtbf_dist.readers.channels.side_variables import read_true_channels
from jtbf_dist.readers.channels.variable import Array
from jtbf_dist.settings.scenario import Scenario

# Relative to the noise. The solvers take fourth powers and more, which must not overflow.
_LARGEST_AMPLITUDE = 1e30


class FileChannels:
    """The file's main variable, with the true channels and the error's scale that go with it."""

    def __init__(
        self, scenario: Scenario, contents: Contents, reading: ChannelReading, noise_mw: Reals
    ) -> None:
        self._scenario, self._name = scenario, contents.name
        self._estimates, self._noise_std = reading.coefficients, np.sqrt(noise_mw)
        self._error_scale = _find_error_scale(scenario, contents, self._estimates)
        self.true = read_true_channels(scenario, contents, reading)

    def read(self, rows: Ints) -> dict[str, Array]:
        """Return the arrays of these rows for every UE, by their names in `Supplied`."""
        h, error_scale = self._read_estimates(rows)
        if self._scenario.gains:
            return {"gain": h[..., 0].real ** 2, "error_scale": error_scale}
        arrays: dict[str, Array] = {"h": h, "error_scale": error_scale}
        if self.true:
            arrays["true_h"] = self._over_noise(self.true.coefficients.amplitudes(rows))
        return arrays

    def check_values(self, count: int) -> None:
        """Refuse NaN, infinite and huge values in the first `count` rows."""
        largest = _LARGEST_AMPLITUDE * self._noise_std.min()
        peak = self._estimates.summarize_links(count).peak
        if self._error_scale:
            peak = np.maximum(peak, self._error_scale.summarize_links(count).peak)
        # ~(a < b) also catches NaN. A row over this bound may be fine: each UE has its own noise.
        for row in np.flatnonzero(~(peak < largest)):
            h, error_scale = self._read_estimates(np.array([row]))
            usable = np.maximum(np.abs(h[0]).max(axis=-1), error_scale[0]) < _LARGEST_AMPLITUDE
            if not usable.all():
                bs, ue = np.argwhere(~usable)[0]
                raise InputError(
                    f"In {self._name}, realization {row} has a NaN, infinite or huge value on the "
                    f"link from BS {bs} to UE {ue} (all counted from 0). Give links with no path "
                    "an amplitude of 0, and check --noise-power."
                )
        if self.true:
            usable = self.true.coefficients.summarize_links(count).peak < largest
            if not usable.all():
                raise InputError(
                    "The true channels have a NaN, infinite or huge value in realization "
                    f"{usable.argmin()}. Give links with no path an amplitude of 0."
                )

    def describe_true_channels(self, first_row: Ints) -> list[str]:
        """Return a note on the first estimate's error, which would reveal mismatched files."""
        if not self.true:
            return []
        h = self._estimates.amplitudes(first_row)
        true_h = self.true.coefficients.amplitudes(first_row)
        with np.errstate(all="ignore"):
            error_db = 20 * np.log10(np.linalg.norm(true_h - h) / np.linalg.norm(true_h))
        return [
            f"The true channels are {self.true.read_as}; in the first realization the estimates' "
            f"error is {error_db:.1f} dB of their power."
        ]

    def _read_estimates(self, rows: Ints) -> tuple[Complexes, Reals]:
        """Return `h`, and as (row, BS, UE) the amplitude that `csi_error` is relative to."""
        with np.errstate(invalid="ignore", over="ignore"):  # check_values reports these
            h = self._over_noise(self._estimates.amplitudes(rows))
            if self._error_scale:
                error_scale = np.abs(self._error_scale.amplitudes(rows)[..., 0]) / self._noise_std
            elif self._scenario.csi_error_scale == "absolute":
                error_scale = np.ones(h.shape[:3]) / self._noise_std
            else:
                error_scale = np.sqrt(np.mean(h.real**2 + h.imag**2, axis=-1))
        return h, error_scale

    def _over_noise(self, amplitudes: Complexes) -> Complexes:
        """Return (row, BS, UE, antenna) in jtbf's convention and over a noise of 1."""
        scaled = amplitudes / self._noise_std[:, None]
        return np.ascontiguousarray(scaled.conj() if self._scenario.convention == "Hw" else scaled)


def _find_error_scale(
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
