"""A network whose drops come from a user's function, which is tried when the network is opened."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Complexes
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

# What the opening line calls the function's result, by its most telling key.
_LEVELS = {"h": "channels", "channel_cov": "covariances", "gain": "gains", "bs_xy_m": "positions"}
_DROPS_THAT_SHOW_CELLS = 8  # in fewer, a random association is too often the same by chance


@dataclass(frozen=True)
class OwnSource:
    """Calls the function. A pickled copy lacks `sandbox`, which a worker must fill in again."""

    call: NetworkCall
    torus: Torus | None
    height_difference_m: float
    has_fixed_cells: bool  # if not, each BS is a cell, and a UE counts in its strongest BS's
    sandbox: Callable[[], Sandbox] | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"sandbox": None}

    def supply(self, seed: int, drops: range, nt: int) -> Supplied:
        assert self.sandbox and self.call.form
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
        fields: dict[str, Any] = {"torus": self.torus, **arrays}
        if not self.has_fixed_cells:
            fields["cell_of_bs"] = np.arange(self.call.form.bs_count)
        return Supplied(**fields)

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
    """The network of a scenario that has `network`.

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
        _check_repeats(call, sandbox(), first, settings.first_realization + settings.realizations)

        self.gives_true_h = "true_h" in form.keys
        self.gives_error = bool(form.keys & {"error_std", "error_cov"})
        self.gives_covariances = bool(form.keys & {"channel_cov", "error_cov"})
        self._cells = _fixed_cells(call, sandbox()) if "serves" in form.keys else None
        torus = _torus(scenario)
        self._own_source = OwnSource(
            call, torus, scenario.height_difference_m, self._cells is not None, sandbox
        )
        everyone = np.ones((form.bs_count, form.ue_count), np.bool_)
        level = next(level for key, level in _LEVELS.items() if key in form.keys)
        cell_of_ue = cell_of_each_ue(everyone if self._cells is None else self._cells)
        super().__init__(scenario, everyone, cell_of_ue, f"{level} from {choice.name}")
        self.warnings = [
            *choice.code.unhashed_file_warnings(sandbox()).values(),
            *propagation_warnings(scenario, torus, partial(self._link_range_m, first)),
        ]

    def _source(self, drops: range) -> Source:
        return self._own_source

    def map_data(self, seed: int) -> dict[str, Any] | None:
        cell_of_bs = np.zeros(len(self.serves), np.int64)
        if self._cells is not None:  # a BS that serves nobody is in no cell
            cell_of_bs = np.where(self._cells, self.cell_of_ue, -1).max(axis=1)
        first_drop = self.batch(seed, range(1)).drops(self._trial_nt)
        return map_data(first_drop, cell_of_bs, self.cell_of_ue, np.zeros((0, 0), np.complex128))

    def _link_range_m(self, drop: Arrays) -> tuple[float, float]:
        bs_m, ue_m = (from_xy(drop[key]) for key in ("bs_xy_m", "ue_xy_m"))
        lengths_m = np.abs(vectors_m(bs_m, ue_m, self._own_source.torus))
        return float(lengths_m.min()), float(lengths_m.max())


def _check_repeats(call: NetworkCall, sandbox: Sandbox, first: Arrays, realizations: int) -> None:
    """Refuse a function whose drop 0 is not `first` again in a new process, after drop 1.

    The sweep ends before realization number `realizations`, so it may not need a drop 1.
    """
    sandbox.close()
    try:
        call_network(replace(call, drops=range(1, 2)), sandbox)
    except InputError:
        if realizations > call.realizations:
            raise
    again = call_network(call, sandbox)
    for key, array in first.items():
        if not np.array_equal(array, again[key]):
            raise InputError(
                f"The network {call.name} gave another {key} when called again for drop 0, so the "
                "schemes would be compared on different channels. Take every random number from "
                "draw.rng, and keep nothing from one call to the next."
            )


def _fixed_cells(call: NetworkCall, sandbox: Sandbox) -> Bools | None:
    """Return `serves` as (BS, UE) if it makes the same cells in each of the first drops, or None.

    There are cells if any two UEs have the same BSs or none in common, and not all BSs serve all.
    The drops are those of seed 0, so that all sweeps that add to one run find the same answer.
    """
    cells: Bools | None = None
    with suppress(InputError):  # the function may lack a drop that the sweep does not need
        for drop in range(_DROPS_THAT_SHOW_CELLS):
            one_drop = replace(call, seed=0, drops=range(drop, drop + 1))
            serves = call_network(one_drop, sandbox)["serves"][0]
            share_no_bs = np.unique(serves, axis=1).sum(axis=1).max() == 1
            has_changed = cells is not None and not np.array_equal(serves, cells)
            if has_changed or serves.all() or not share_no_bs:
                return None
            cells = serves
    return cells


def _torus(scenario: Scenario) -> Torus | None:
    if not scenario.wrap_around:
        return None
    if scenario.cells:
        return hexagonal_torus(scenario.cells, scenario.cell_distance_m)
    assert scenario.side_m
    return Torus(scenario.side_m, is_hexagonal=False)
