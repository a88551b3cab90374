"""A network whose drops come from a user's function, which is tried when the network is opened."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints
from jtbf_dist.errors import InputError
from jtbf_dist.network.channels import Network
from jtbf_dist.network.hexagons import hexagonal_torus
from jtbf_dist.network.map_data import map_data
from jtbf_dist.network.propagation import propagation_warnings, vectors_m
from jtbf_dist.network.sources import Source, Supplied, from_xy
from jtbf_dist.network.wrap_around import Torus
from jtbf_dist.own_code.network_calls import NetworkCall, call_network
from jtbf_dist.own_code.network_results import Arrays, read_drop
from jtbf_dist.own_code.sandbox import Sandbox
from jtbf_dist.own_code.sandboxes import Sandboxes
from jtbf_dist.readers.channels.serving import cell_of_each_ue
from jtbf_dist.settings.catalogue import Settings
from jtbf_dist.settings.conflicts import LEAST_DISTANCE_M
from jtbf_dist.settings.limits import check_network_size
from jtbf_dist.settings.own_network import overridden_settings, refuse_conflicts_with_keys
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.study.schemes import SchemeChoice

# What a sweep's opening line calls the function's result. The first key that it has decides.
_LEVELS = {"h": "channels", "channel_cov": "covariances", "gain": "gains", "bs_xy_m": "positions"}


@dataclass(frozen=True)
class OwnSource:
    """Supplies a network's drops by calling the user's function in a child process, the sandbox.

    A pickled copy lacks `sandbox`, which a worker must fill in again.
    """

    call: NetworkCall
    torus: Torus | None
    height_difference_m: float
    cell_of_bs: Ints  # (BS,)
    fixed_cells: Bools | None  # (BS, UE), from `_fixed_cells`
    sandbox: Callable[[], Sandbox] | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"sandbox": None}

    def supply(self, seed: int, drops: range, nt: int) -> Supplied:
        assert self.sandbox
        call = replace(self.call, seed=seed, drops=drops, nt=nt)
        arrays = call_network(call, self.sandbox())
        for node in ("bs", "ue"):
            if f"{node}_xy_m" in arrays:
                arrays[f"{node}_m"] = from_xy(arrays.pop(f"{node}_xy_m"))
        if "h" in arrays and not arrays.keys() & {"gain", "channel_cov"}:
            averaged = (1, *range(4, arrays["h"].ndim))  # the realizations and all antennas
            arrays["error_scale"] = np.sqrt(np.mean(np.abs(arrays["h"]) ** 2, axis=averaged))
        for key in arrays.keys() & {"h", "true_h"}:  # from (drop, realization, …)
            arrays[key] = arrays[key].reshape(-1, *arrays[key].shape[2:])
        if not arrays.keys() & {"h", "gain", "channel_cov"}:
            self._check_distances(arrays["bs_m"], arrays["ue_m"], drops)
        same_in_all = Supplied(
            torus=self.torus, cell_of_bs=self.cell_of_bs, fixed_cells=self.fixed_cells
        )
        return replace(same_in_all, **cast("dict[str, Any]", arrays))

    def _check_distances(self, bs_m: Complexes, ue_m: Complexes, drops: range) -> None:
        if self.height_difference_m < LEAST_DISTANCE_M:
            touches = np.abs(vectors_m(bs_m, ue_m, self.torus)) < LEAST_DISTANCE_M
            if touches.any():
                row, bs, ue = np.argwhere(touches)[0]
                raise InputError(
                    f"The network {self.call.name} failed: in drop {drops[row]}, ue_xy_m puts UE "
                    f"{ue} on BS {bs}, where its gain is infinite. Move it, or set bs_height_m."
                )


class OwnNetwork(Network):
    """A network that the user's function draws, as the setting `network` asks.

    `settings` gives the seed, the antennas and the time limit with which the function is tried.
    """

    def __init__(
        self, scenario: Scenario, choice: SchemeChoice, sandboxes: Sandboxes, settings: Settings
    ) -> None:
        assert choice.code
        sandbox, self._trial_nt = partial(sandboxes.of, choice.code), settings.nt
        call = NetworkCall(
            name=choice.name,
            attribute=choice.code.attribute,
            arguments=choice.record.arguments,
            realizations=scenario.realizations_per_drop,
            ue_antennas=scenario.ue_antennas,
            pilots=scenario.ue_pilots,
            time_limit_s=settings.time_limit_s,
            seed=settings.seed,
            nt=settings.nt,
        )
        first = call_network(call, sandbox())
        _, form = read_drop({key: rows[0] for key, rows in first.items()}, None, call.sizes)
        check_network_size(form.bs_count, form.ue_count, f"Return fewer from {choice.name}.")
        self.overridden = overridden_settings(scenario, form.keys)
        used = {name: value for name, value in scenario if name not in self.overridden}
        scenario = Scenario.model_validate(used)
        refuse_conflicts_with_keys(scenario, form.keys)
        call = replace(call, form=form)
        end = settings.first_realization + settings.realizations
        tried = _checked_trial(call, sandbox(), first, needs_drop_1=end > call.realizations)

        self.gives_true_h = "true_h" in form.keys
        self.gives_error = bool(form.keys & {"error_std", "error_cov"})
        self.gives_covariances = bool(form.keys & {"channel_cov", "error_cov"})
        cells = _fixed_cells(call, sandbox(), tried) if "serves" in form.keys else None
        everyone = np.ones((form.bs_count, form.ue_count), np.bool_)
        cell_of_ue = cell_of_each_ue(everyone if cells is None else cells)
        torus, cell_of_bs = _torus(scenario), np.arange(form.bs_count)
        level = next(level for key, level in _LEVELS.items() if key in form.keys)
        summary = f"{level} from {choice.name}"
        if cells is not None:
            cell_count = cell_of_ue.max() + 1
            summary += f", in {cell_count} fixed cells"
            is_idle = ~cells.any(axis=1)  # each such BS is a further cell
            further_cell = cell_count + is_idle.cumsum() - 1
            cell_of_bs = np.where(is_idle, further_cell, cell_of_ue[cells.argmax(axis=1)])
        self._own_source = OwnSource(
            call, torus, scenario.height_difference_m, cell_of_bs, cells, sandbox
        )
        super().__init__(scenario, everyone, cell_of_ue, summary)
        self.warnings = [
            *choice.code.unhashed_file_warnings(sandbox()).values(),
            *propagation_warnings(scenario, torus, partial(self._link_range_m, first)),
        ]

    def _source(self, drops: range) -> Source:
        return self._own_source

    def map_data(self, seed: int) -> dict[str, Any] | None:
        first_drop = self.batch(seed, range(1)).drops(self._trial_nt)
        no_outlines = np.zeros((0, 0), np.complex128)
        return map_data(first_drop, self._own_source.cell_of_bs, self.cell_of_ue, no_outlines)

    def _link_range_m(self, drop: Arrays) -> tuple[float, float]:
        bs_m, ue_m = (from_xy(drop[key]) for key in ("bs_xy_m", "ue_xy_m"))
        lengths_m = np.abs(vectors_m(bs_m, ue_m, self._own_source.torus))
        return float(lengths_m.min()), float(lengths_m.max())


def _checked_trial(
    call: NetworkCall, sandbox: Sandbox, first: Arrays, *, needs_drop_1: bool
) -> list[Arrays]:
    """Refuse a function that does not give the same drop each time.

    A new process draws drop 1 and then drop 0, which must equal `first`. Returns both drops, or
    only drop 0 if the function fails on drop 1 and the sweep does not need that.
    """
    sandbox.close()
    tried = [first]
    try:
        tried.append(call_network(replace(call, drops=range(1, 2)), sandbox))
    except InputError:
        if needs_drop_1:
            raise
    again = call_network(call, sandbox)
    for key, array in first.items():
        if not np.array_equal(array, again[key]):
            raise InputError(
                f"The network {call.name} gave another {key} when called again for drop 0, so the "
                "schemes would be compared on different channels. Take every random number from "
                "draw.rng, and keep nothing from one call to the next."
            )
    return tried


def _fixed_cells(call: NetworkCall, sandbox: Sandbox, tried: list[Arrays]) -> Bools | None:
    """Return `serves` as (BS, UE) if it makes the same cells in drops 0 and 1, or else None.

    There are cells if the UEs form two or more groups that share no BS, each served by all the BSs
    of its group. If each has just one BS the result is None, as a BS is a cell by default.

    The drops are those of seed 0, so that all sweeps that add to one run find the same answer.
    `tried` has those of the call's own seed.
    """
    if call.seed != 0:
        tried = []
        with suppress(InputError):  # the function may lack a drop that the sweep does not need
            for drops in (range(1), range(1, 2)):
                tried.append(call_network(replace(call, seed=0, drops=drops), sandbox))
    if not tried or not np.array_equal(tried[0]["serves"], tried[-1]["serves"]):
        return None
    serves: Bools = tried[0]["serves"][0]
    groups = np.unique(serves, axis=1)  # (BS, group)
    are_separate = groups.shape[1] > 1 and groups.sum(axis=1).max() == 1
    return serves if are_separate and groups.sum(axis=0).max() > 1 else None


def _torus(scenario: Scenario) -> Torus | None:
    if not scenario.wrap_around:
        return None
    if scenario.cells:
        return hexagonal_torus(scenario.cells, scenario.cell_distance_m)
    assert scenario.side_m
    return Torus(scenario.side_m, is_hexagonal=False)
