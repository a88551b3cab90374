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

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.statistics import Grouping
from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.beamforming.outage import TARGET_TOLERANCE_DB
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.release_1_0_0 import outage_without_rounding_misses

# The columns of results/ that the measures use.
PER_UE = ("sinr_db", "outage")
PER_DESIGN = (
    *("realization", "status", "used_fallback", "total_power_mw", "max_bs_power_mw"),
    "achieved_gamma_db",
)
REFERENCE_COLUMNS = ("realization", "status", "total_power_mw")  # enough for the gap in power

Arrays = dict[str, np.ndarray]  # by column; the first axis is the design, or the row


@dataclass(frozen=True)
class Designs:
    """The stored columns of some designs, in any order."""

    point: Ints  # (design,), an index into `SamplePoints`
    columns: Arrays  # (design,) for PER_DESIGN, and (design, UE) for PER_UE
    metrics: Arrays  # (design,): the time, and the own metrics that any of these designs has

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
    whole_references: bool = False  # whether references bring all their columns and metrics
    counted_keys: Ints | None = None  # the `design_keys` of the only designs that count


@dataclass(frozen=True)
class Sample:
    """The designs of some points, sorted by point and realization.

    Arrays are (design,) unless noted, and measurements are NaN where a design is unsolved.
    """

    designs: Grouping
    gamma_db: Reals  # (point,)
    status: Ints
    used_fallback: Bools
    total_power_mw: Reals
    max_bs_power_mw: Reals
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
        return np.where(self.solved[:, None], np.log2(1 + 10 ** (self.sinr_db / 10)), 0.0)


def row_arrays(rows: pa.Table) -> Arrays:
    """Return the columns that measures use, with statuses as codes and NaN for a missing column."""
    found = {name: rows[name].to_numpy() for name in rows.column_names if name != "status"}
    found["status"] = pc.index_in(rows["status"], pa.array(STATUS_NAMES)).cast(pa.int8()).to_numpy()
    absent = np.broadcast_to(np.nan, len(rows))
    return {name: found.get(name, absent) for name in ("ue", *PER_UE, *PER_DESIGN)}


def pick_designs(rows: Arrays, first_rows: Ints, ue_count: int) -> Arrays:
    """Return the designs that begin at these rows, or raise ValueError if one lacks a UE's row."""
    every_ue = first_rows[:, None] + np.arange(ue_count)
    if (
        every_ue.max(initial=-1) >= len(rows["ue"])  # the last design is cut short
        or (rows["ue"][every_ue] != np.arange(ue_count)).any()  # a UE is skipped
        or np.diff(rows["realization"][every_ue]).any()  # the UEs are of several realizations
    ):
        raise ValueError("it holds some designs only in part")
    per_design = {name: rows[name][first_rows] for name in PER_DESIGN}
    return per_design | {name: rows[name][every_ue] for name in PER_UE}


def design_keys(point: Ints | int, realization: Ints) -> Ints:
    """Return one number per design, which sorts by point and then by realization."""
    return point << 32 | realization  # the point −1, for "no reference", matches no design


def assemble_sample(points: SamplePoints, pieces: Sequence[Designs]) -> Sample:
    """Return the sample of the measured points, with each design matched to its reference's."""
    stored = _joined(pieces)
    keys = design_keys(stored.point, stored.columns["realization"])
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    measured = order[stored.point[order] < points.measured_count]
    if points.counted_keys is not None:
        measured = measured[np.isin(keys[measured], points.counted_keys)]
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
    return Designs(point, columns, metrics)


def _sample(
    points: SamplePoints, designs: Designs, has_reference: Bools, reference_power_mw: Reals
) -> Sample:
    point, columns = designs.point, designs.columns
    drop_keys = design_keys(point, columns["realization"] // points.realizations_per_drop)
    starts_drop = np.diff(drop_keys, prepend=-1) != 0
    target_db = (points.gamma_db[:, None] + points.gamma_offset_db)[point]
    sinr_db = columns["sinr_db"]
    is_met = sinr_db >= target_db - TARGET_TOLERANCE_DB
    amplifiers_w = columns["total_power_mw"] / 1000 / points.amplifier_efficiency[point]
    drop_of_design, point_of_drop = np.cumsum(starts_drop) - 1, point[starts_drop]
    return Sample(
        designs=Grouping(drop_of_design, point_of_drop, points.measured_count),
        gamma_db=points.gamma_db[: points.measured_count],
        status=columns["status"],
        used_fallback=columns["used_fallback"],
        total_power_mw=columns["total_power_mw"],
        max_bs_power_mw=columns["max_bs_power_mw"],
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
        metrics=designs.metrics,
    )


def empty_sample() -> Sample:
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
        whole_references=True,
    )
    columns = dict.fromkeys(PER_DESIGN, no_ints) | dict.fromkeys(PER_UE, no_ues)
    return assemble_sample(points, [Designs(no_ints, columns, {})])
