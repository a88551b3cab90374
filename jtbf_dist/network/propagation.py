"""Turns positions into each link's gain, direction and Rician factor, which hold for one drop.

In dB, a link's power gain over the noise is

    gain = antenna gain − path loss − σ X − noise power,      X ~ N(0, 1)

where σ is the standard deviation of the shadowing. At the distance d between the antennas, the
slope model's path loss is

    path_loss_at_1km_db + path_loss_per_decade_db · log10(d / 1 km)

With a model of tr38901.py, each link first draws whether it has line of sight. That decides its
path loss and σ, and whether it has a Rician factor, which is log-normal.

X is independent between BSs. Two UEs' X towards one BS have the correlation
2^(−distance / shadowing_distance_m), or none if that is unset.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.network.random_streams import Purpose, Stream
from jtbf_dist.network.tr38901 import ENVIRONMENTS, Environment
from jtbf_dist.network.wrap_around import Torus, wrapped
from jtbf_dist.settings.scenario import Scenario

_WRAPPED_SHADOWING = 0.1  # of the layout's width: the longest correlation that wraps around well


@dataclass(frozen=True)
class Links:
    """The links of consecutive drops. Each array is (drop, BS, UE).

    Each BS's antennas run from south to north, with half a wavelength between them.
    """

    link_std: Reals  # √(power gain / noise power)
    rician_k: Reals | float | None = None  # linear; None if all fading is Rayleigh
    bs_to_ue_m: Complexes | complex = 0j  # along the ground, as east + j·north; 0 if unknown
    elevation_cosine: Reals | float = 1.0

    def phase_step(self) -> Reals:
        """Return ψ = π sin(azimuth) cos(elevation), the direct path's phase step per antenna."""
        step = np.pi * np.sin(np.angle(self.bs_to_ue_m)) * self.elevation_cosine
        return np.broadcast_to(step, self.link_std.shape)


def tr38901_model(scenario: Scenario) -> Environment | None:
    """Return the scenario's TR 38.901 model, or None if it uses another."""
    carrier_ghz, bs_m, ue_m = scenario.carrier_ghz, scenario.bs_height_m, scenario.ue_height_m
    if not (carrier_ghz and bs_m and ue_m):
        return None
    return ENVIRONMENTS[scenario.propagation](carrier_ghz, bs_m, ue_m)


def propagation_warnings(
    scenario: Scenario, torus: Torus | None, link_range_m: Callable[[], tuple[float, float]]
) -> list[str]:
    """Warn of models used outside their range. `link_range_m` bounds the links' lengths."""
    model = tr38901_model(scenario)
    warnings = model.warnings(*link_range_m()) if model else []
    if torus and (scenario.shadowing_distance_m or 0) > _WRAPPED_SHADOWING * abs(torus.shift_m):
        warnings.append(
            "shadowing_distance_m is over a tenth of the wrapped layout's width. No shadowing has "
            "exactly that correlation on a torus, so a near one is drawn."
        )
    return warnings


def links_by_direction(scenario: Scenario, link_std: Reals, bs_to_ue_m: Complexes) -> Links:
    """Return links with these amplitudes and directions, and the scenario's Rician factor."""
    rician_k = None if scenario.rician_k_db is None else 10 ** (scenario.rician_k_db / 10)
    if not (height_m := scenario.height_difference_m):
        return Links(link_std, rician_k, bs_to_ue_m)
    ground_m = np.abs(bs_to_ue_m)
    return Links(link_std, rician_k, bs_to_ue_m, ground_m / np.sqrt(ground_m**2 + height_m**2))


def propagate(
    scenario: Scenario,
    bs_m: Complexes,
    ue_m: Complexes,
    torus: Torus | None,
    seed: int,
    drops: range,
) -> Links:
    """Draw the links between positions given as (drop, BS) and (drop, UE).

    Each drop depends only on its positions, the seed and its own number in `drops`.
    """
    bs_to_ue_m = vectors_m(bs_m, ue_m, torus)
    ground_m, link_shape = np.abs(bs_to_ue_m), bs_to_ue_m.shape[1:]
    # √2 times each part is N(0, 1). The real one is X, and the imaginary one varies Rician factors.
    normal = Stream(seed, Purpose.SHADOWING).complex_normal(drops, link_shape)
    if scenario.shadowing_distance_m:
        between_ues_m = np.abs(vectors_m(ue_m, ue_m, torus))
        mixing = _square_roots(2 ** (-between_ues_m / scenario.shadowing_distance_m))
        normal.real = np.ascontiguousarray(normal.real) @ mixing

    def link_std(loss_db: Reals, model_shadowing_db: Reals | float = 0.0) -> Reals:
        shadowing_db = (
            model_shadowing_db if scenario.shadowing_db is None else scenario.shadowing_db
        )
        loss_db = loss_db + shadowing_db * math.sqrt(2) * normal.real
        noise_dbm = scenario.noise_dbm_per_hz + 10 * math.log10(scenario.bandwidth_hz)
        return np.asarray(10 ** ((scenario.antenna_gain_dbi - loss_db - noise_dbm) / 20))

    if not (model := tr38901_model(scenario)):
        decades = np.log10(np.hypot(ground_m, scenario.height_difference_m) / 1000)
        loss_db = scenario.path_loss_at_1km_db + scenario.path_loss_per_decade_db * decades
        return links_by_direction(scenario, link_std(loss_db), bs_to_ue_m)

    uniform = Stream(seed, Purpose.LINK_STATE).uniform(drops, (2, *link_shape))
    los_draw, height_draw = uniform[:, 0], uniform[:, 1]
    if scenario.line_of_sight == "random":
        with np.errstate(divide="ignore"):  # a UE may stand right below a BS
            has_los = los_draw < model.los_probability(ground_m)
    else:
        has_los = np.full(ground_m.shape, scenario.line_of_sight == "always")
    los_loss_db = model.los_loss_db(ground_m, height_draw)
    loss_db = np.where(has_los, los_loss_db, model.nlos_loss_db(ground_m, los_loss_db))
    shadowing_db = np.where(has_los, model.los_shadowing_db(ground_m), model.nlos_shadowing_db)
    links = links_by_direction(scenario, link_std(loss_db, shadowing_db), bs_to_ue_m)
    if scenario.line_of_sight == "never":
        return links
    los_k = _rician_k(model, normal) if links.rician_k is None else links.rician_k
    return replace(links, rician_k=np.where(has_los, los_k, 0.0))


def vectors_m(from_m: Complexes, to_m: Complexes, torus: Torus | None) -> Complexes:
    """Return the shortest vector from each position to each other, as (drop, from, to)."""
    return wrapped(to_m[:, None] - from_m[:, :, None], torus)


def _square_roots(correlations: Reals) -> Reals:
    """Return for each matrix C an S with S^T S = C, so that a row x ~ N(0, I) has x S ~ N(0, C).

    With wrap-around C can have negative eigenvalues. They count as 0, and the variances stay 1.
    """
    values, vectors = np.linalg.eigh(correlations)
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    return np.asarray(roots / np.linalg.norm(roots, axis=1, keepdims=True))


def _rician_k(model: Environment, normal: Complexes) -> Reals:
    """Return Rician factors, which in dB are mean + std · (√(1 − c²) Y − c X).

    X + jY is √2 · `normal`. c is the correlation with the shadowing as a gain, and X is a loss.
    """
    correlation = model.k_shadowing_correlation
    standard = math.sqrt(2) * (
        math.sqrt(1 - correlation**2) * normal.imag - correlation * normal.real
    )
    return np.asarray(10 ** ((model.k_mean_db + model.k_std_db * standard) / 10))
