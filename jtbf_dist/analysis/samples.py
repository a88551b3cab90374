"""Turns the stored rows of some points into a `Sample`: the arrays that measures work on.

A *point* is one scheme at one place on the grid. A *design* is a point on one realization, and is
stored as one row per UE. A point's *reference* is the point that it is compared with, realization
by realization: another scheme at the same place. A *drop* is a series of realizations with the same
positions of the UEs. Those are correlated, so statistics group the designs by point and by drop.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis import long_term
from jtbf_dist.analysis.long_term import ERGODIC_RATE, UATF_RATE, SignalSums
from jtbf_dist.analysis.statistics import Grouping
from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.beamforming.outage import TARGET_TOLERANCE_DB
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.columns import MEAN_BS_POWER, RECEIVED_POWER
from jtbf_dist.store.release_1_0_0 import outage_without_rounding_misses

# The columns of results/ that the measures use.
PER_UE = ("sinr_db", "outage")
PER_DESIGN = (
    *("realization", "status", "used_fallback", "total_power_mw", "max_bs_power_mw"),
    "achieved_gamma_db",
)
LONG_DROP_NUMBERS = (RECEIVED_POWER, MEAN_BS_POWER)  # also, where a drop has several realizations
REFERENCE_COLUMNS = ("realization", "status", "total_power_mw")  # enough for the gap in power
ROW_ARRAYS = ("ue", *PER_UE, *PER_DESIGN, *LONG_DROP_NUMBERS)

REALIZATION_BITS = 48  # in `design_keys`, which leaves 15 for the few hundred points of a sample

Arrays = dict[str, np.ndarray]  # by column; the first axis is the design, or the row
_EXTRA = "extra."  # in `Designs.columns`, in front of the name of one of `Reads.columns`


class Reads(NamedTuple):
    """What some measures must read from a run, beyond what the standard tables need."""

    columns: tuple[str, ...] = ()  # of results/, for `Sample.stored`
    metrics: bool = False  # whether they need `Sample.metrics`
    traces: tuple[str, ...] = ()  # the metrics of which they need all iterations, not the last


NO_EXTRA_READS = Reads()


@dataclass(frozen=True)
class Designs:
    """The stored columns of some designs, in any order."""

    point: Ints  # (design,), an index into `SamplePoints`
    columns: Arrays  # (design,) for PER_DESIGN, and (design, UE) for PER_UE
    metrics: Arrays  # (design,): the time, and the own metrics that any of these designs has
    signal_sums: Sequence[SignalSums] = ()  # over these designs' drops, if those are long

    def take(self, indices: Ints) -> Designs:
        columns = {name: values[indices] for name, values in self.columns.items()}
        metrics = {name: values[indices] for name, values in self.metrics.items()}
        return Designs(self.point[indices], columns, metrics)


@dataclass(frozen=True)
class SamplePoints:
    """The settings of a sample's points, which all have the same UEs and length of drop.

    The measured points come first, and then those that serve only as references. Arrays are
    (point,) unless noted.
    """

    measured_count: int
    reference: Ints  # (measured point,): the index of its reference, or −1
    realizations_per_drop: int
    gamma_db: Reals
    gamma_offset_db: Reals  # (point, UE)
    csi_error: Reals
    limit_mw: Reals  # of one BS
    circuit_power_w: Reals
    amplifier_efficiency: Reals
    seeks_common_target: Bools
    keeps_limit_on_average: Bools  # true for the cell-free precoders, whose power rule ensures it
    pre_log: Reals  # of the long-term rates
    incomplete_drops: Ints  # (drop,): the `design_keys` of the point and the drop's number
    whole_references: bool = False  # whether references bring all their columns and metrics


@dataclass(frozen=True)
class Sample:
    """The designs of some points, sorted by point and realization.

    Arrays are (design,) unless noted, and measurements are NaN where a design is unsolved.
    """

    designs: Grouping
    gamma_db: Reals  # (point,)
    drop_number: Ints
    status: Ints
    used_fallback: Bools
    total_power_mw: Reals
    judged_bs_power_mw: Reals  # the busiest BS's, or its mean over the drop for a per-drop scheme
    limit_mw: Reals
    consumed_w: Reals  # by the amplifiers and the circuits
    seeks_common_target: Bools
    achieved_gamma_db: Reals
    has_reference: Bools  # whether the reference scheme has stored the same place and realization
    reference_power_mw: Reals  # of that design; NaN unless it is solved
    target_db: Reals  # (design, UE)
    sinr_db: Reals  # (design, UE)
    judged_sinr_db: Reals  # (design, UE), raised to the target if within the tolerance below it
    outage: Reals  # (design, UE)
    # ERGODIC_RATE and UATF_RATE of each design's drop, as (design, UE). NaN if the drop has none.
    long_term_bps_hz: Arrays
    stored: Arrays  # (design, UE): the `Reads.columns`, with NaN for null
    metrics: Arrays
    # Set if `whole_references`. Its design i is the reference of design i, where `has_reference`.
    reference: Sample | None = None

    @cached_property
    def solved(self) -> Bools:
        return np.asarray(self.status == Status.OK)

    @cached_property
    def solved_designs(self) -> Grouping:
        return self.designs.where(self.solved)

    @cached_property
    def rate_bps_hz(self) -> Reals:
        """Return log2(1 + SINR) as (design, UE), which is zero where a design is unsolved."""
        return _rate_bps_hz(self.sinr_db, self.solved)

    @cached_property
    def meets_target(self) -> Bools:
        """Return (design, UE): whether the SINR reaches its target, within the tolerance."""
        return np.asarray(self.judged_sinr_db >= self.target_db)

    def metric(self, name: str) -> Reals:
        """Return each design's time or own metric, which is NaN where it reports none."""
        return self.metrics.get(name, np.full(len(self.status), np.nan))


def _rate_bps_hz(sinr_db: Reals, solved: Bools) -> Reals:
    return np.where(solved[:, None], np.log2(1 + 10 ** (sinr_db / 10)), 0.0)


def row_arrays(rows: pa.Table, extra: Sequence[str]) -> Arrays:
    """Return the columns that measures use, with statuses as codes and NaN for a missing column."""
    absent = np.broadcast_to(np.nan, len(rows))
    found = dict.fromkeys(ROW_ARRAYS, absent)
    found |= {n: rows[n].to_numpy() for n in rows.column_names if n in found and n != "status"}
    found["status"] = pc.index_in(rows["status"], pa.array(STATUS_NAMES)).cast(pa.int8()).to_numpy()
    for name in extra:
        found[_EXTRA + name] = absent
        if name in rows.column_names:
            found[_EXTRA + name] = rows[name].cast(pa.float64()).to_numpy()
    return found


def pick_designs(rows: Arrays, every_ue: Ints, *, has_long_drops: bool) -> Arrays:
    """Return the columns of the designs whose row numbers are `every_ue`, which is (design, UE).

    Raises ValueError if a design lacks a UE's row.
    """
    first_rows, ue_count = every_ue[:, 0], every_ue.shape[1]
    if (
        every_ue.max(initial=-1) >= len(rows["ue"])  # the last design is cut short
        or (rows["ue"][every_ue] != np.arange(ue_count)).any()  # a UE is skipped
        or np.diff(rows["realization"][every_ue]).any()  # the UEs are of several realizations
    ):
        raise ValueError("it holds some designs only in part")
    columns = {name: rows[name][first_rows] for name in PER_DESIGN}
    columns |= {name: rows[name][every_ue] for name in (*PER_UE, *_extra_columns(rows))}
    if has_long_drops:
        columns[MEAN_BS_POWER] = rows[MEAN_BS_POWER][first_rows]
        columns[RECEIVED_POWER] = rows[RECEIVED_POWER][every_ue]
    return columns


def _extra_columns(columns: Arrays) -> list[str]:
    return [name for name in columns if name.startswith(_EXTRA)]


def design_keys(point: Ints | int, realization: Ints) -> Ints:
    """Return one number per design, which sorts by point and then by realization."""
    return point << REALIZATION_BITS | realization  # the point −1, "no reference", matches nothing


def assemble_sample(points: SamplePoints, pieces: Sequence[Designs]) -> Sample:
    """Return the sample of the measured points, with each design matched to its reference's."""
    stored = _joined(pieces)
    keys = design_keys(stored.point, stored.columns["realization"])
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    measured = order[stored.point[order] < points.measured_count]
    if points.realizations_per_drop > 1:
        with_all_columns = order if points.whole_references else measured
        stored = _with_long_term_rates(points, stored, with_all_columns)
    designs = stored.take(measured)

    # Look up each design's reference by its key. Where there is none, `found` is some other design,
    # which `has_reference` masks.
    wanted_keys = design_keys(points.reference[designs.point], designs.columns["realization"])
    found = np.searchsorted(sorted_keys, wanted_keys).clip(max=max(len(keys) - 1, 0))
    has_reference = sorted_keys[found] == wanted_keys
    references = order[found]
    is_paired = has_reference & (stored.columns["status"][references] == Status.OK)
    reference_mw = np.where(is_paired, stored.columns["total_power_mw"][references], np.nan)
    sample = _sample(points, designs, has_reference, reference_mw)
    if not points.whole_references:
        return sample
    reference_designs = replace(stored.take(references), point=designs.point)
    reference = _sample(points, reference_designs, has_reference, reference_mw)
    return replace(sample, reference=reference)


def _joined(pieces: Sequence[Designs]) -> Designs:
    """Return the pieces as one.

    Pieces that have only REFERENCE_COLUMNS go last. The other columns are then shorter than those
    three, but one index still means the same design in all.
    """
    pieces = sorted(pieces, key=lambda piece: -len(piece.columns))
    columns = {
        name: np.concatenate([piece.columns[name] for piece in pieces if name in piece.columns])
        for name in pieces[0].columns
    }
    metrics = {
        name: np.concatenate([p.metrics.get(name, np.full(len(p.point), np.nan)) for p in pieces])
        for name in {name for piece in pieces for name in piece.metrics}
    }
    point = np.concatenate([piece.point for piece in pieces]).astype(np.int64)
    return Designs(point, columns, metrics, [sums for p in pieces for sums in p.signal_sums])


def _with_long_term_rates(points: SamplePoints, stored: Designs, in_order: Ints) -> Designs:
    """Return the designs with two more columns, which hold the long-term rates of their drops.

    `in_order` lists the designs that have all their columns, sorted by point and realization.
    """
    columns, point = stored.columns, stored.point[in_order]
    drop_number = columns["realization"][in_order] // points.realizations_per_drop
    drop_keys, firsts, counts = np.unique(
        design_keys(point, drop_number), return_index=True, return_counts=True
    )

    def drop_means(values: Reals) -> Reals:
        return np.asarray(np.add.reduceat(values, firsts) / counts[:, None])

    sinr_db, solved = columns["sinr_db"][in_order], columns["status"][in_order] == Status.OK
    ue_count = sinr_db.shape[1]
    signal_power = long_term.mean_signal_power(stored.signal_sums, drop_keys, counts, ue_count)
    mean_received = drop_means(columns[RECEIVED_POWER][in_order])  # NaN if a row lacks it
    of_drops = {
        ERGODIC_RATE: drop_means(_rate_bps_hz(sinr_db, solved)),
        UATF_RATE: long_term.uatf_rate_bps_hz(signal_power, mean_received),
    }
    is_left_out = np.isin(drop_keys, points.incomplete_drops)
    pre_log = np.where(is_left_out, np.nan, points.pre_log[point[firsts]])
    of_designs = {name: np.empty_like(sinr_db) for name in of_drops}
    for name, rates in of_drops.items():
        of_designs[name][in_order] = np.repeat(pre_log[:, None] * rates, counts, axis=0)
    return Designs(stored.point, columns | of_designs, stored.metrics)


def _sample(
    points: SamplePoints, designs: Designs, has_reference: Bools, reference_power_mw: Reals
) -> Sample:
    point, columns = designs.point, designs.columns
    drop_number = columns["realization"] // points.realizations_per_drop
    starts_drop = np.diff(design_keys(point, drop_number), prepend=-1) != 0
    target_db = (points.gamma_db[:, None] + points.gamma_offset_db)[point]
    sinr_db = columns["sinr_db"]
    is_met = sinr_db >= target_db - TARGET_TOLERANCE_DB
    amplifiers_w = columns["total_power_mw"] / 1000 / points.amplifier_efficiency[point]
    drop_of_design, point_of_drop = np.cumsum(starts_drop) - 1, point[starts_drop]
    no_rates = np.broadcast_to(np.nan, sinr_db.shape)
    return Sample(
        designs=Grouping(drop_of_design, point_of_drop, points.measured_count),
        gamma_db=points.gamma_db[: points.measured_count],
        drop_number=drop_number,
        status=columns["status"],
        used_fallback=columns["used_fallback"],
        total_power_mw=columns["total_power_mw"],
        judged_bs_power_mw=_judged_bs_power_mw(points, designs),
        limit_mw=points.limit_mw[point],
        consumed_w=amplifiers_w + points.circuit_power_w[point],
        seeks_common_target=points.seeks_common_target[point],
        achieved_gamma_db=columns["achieved_gamma_db"],
        has_reference=has_reference,
        reference_power_mw=reference_power_mw,
        target_db=target_db,
        sinr_db=sinr_db,
        judged_sinr_db=np.where(is_met, np.maximum(sinr_db, target_db), sinr_db),
        outage=outage_without_rounding_misses(columns["outage"], is_met, points.csi_error[point]),
        long_term_bps_hz={name: columns.get(name, no_rates) for name in (ERGODIC_RATE, UATF_RATE)},
        stored={name.removeprefix(_EXTRA): columns[name] for name in _extra_columns(columns)},
        metrics=designs.metrics,
    )


def _judged_bs_power_mw(points: SamplePoints, designs: Designs) -> Reals:
    """Return the busiest BS's power, which is its mean for a scheme that designs whole drops."""
    power_mw = designs.columns["max_bs_power_mw"]
    if (mean_mw := designs.columns.get(MEAN_BS_POWER)) is not None:
        power_mw = np.where(np.isnan(mean_mw), power_mw, mean_mw)
    keeps_limit = points.keeps_limit_on_average[designs.point]
    return np.where(keeps_limit, np.minimum(power_mw, points.limit_mw[designs.point]), power_mw)


def empty_sample(reads: Reads = NO_EXTRA_READS) -> Sample:
    """Return a sample without points, whose measures still give a table's columns and types."""
    no_ints, no_reals, no_ues = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, 1))
    points = SamplePoints(
        measured_count=0,
        reference=no_ints,
        realizations_per_drop=1,
        gamma_db=no_reals,
        gamma_offset_db=no_ues,
        csi_error=no_reals,
        limit_mw=no_reals,
        circuit_power_w=no_reals,
        amplifier_efficiency=no_reals,
        seeks_common_target=np.zeros(0, dtype=np.bool_),
        keeps_limit_on_average=np.zeros(0, dtype=np.bool_),
        pre_log=no_reals,
        incomplete_drops=no_ints,
        whole_references=True,
    )
    per_ue = [*PER_UE, *(_EXTRA + name for name in reads.columns)]
    columns = dict.fromkeys(PER_DESIGN, no_ints) | dict.fromkeys(per_ue, no_ues)
    return assemble_sample(points, [Designs(no_ints, columns, {})])
