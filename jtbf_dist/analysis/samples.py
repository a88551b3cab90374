"""The stored designs of some points, as the arrays that the measures work on."""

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

# The columns of results/ that the measures use.
PER_UE = ("sinr_db", "outage")
PER_DESIGN = (
    *("realization", "status", "used_fallback", "total_power_mw", "max_bs_power_mw"),
    "achieved_gamma_db",
)
OF_REFERENCES = ("realization", "status", "total_power_mw")  # all that pairing needs

Arrays = dict[str, np.ndarray]  # with a first axis of designs


@dataclass(frozen=True)
class Designs:
    """Some designs of a sample's points, in any order."""

    point: Ints
    columns: Arrays
    metrics: Arrays  # those that these designs have

    def take(self, indices: Ints) -> Designs:
        columns = {name: values[indices] for name, values in self.columns.items()}
        metrics = {name: values[indices] for name, values in self.metrics.items()}
        return Designs(self.point[indices], columns, metrics)


@dataclass(frozen=True)
class SamplePoints:
    """What a sample needs to know about its points. They have the same UEs and drop length."""

    measured: int  # how many; the others follow, and serve only as their references
    reference: Ints  # the point that each is paired with, or −1
    realizations_per_drop: int
    gamma_db: Reals
    gamma_offset_db: Reals  # (point, UE)
    csi_error: Reals
    limit_mw: Reals
    circuit_power_w: Reals
    amplifier_efficiency: Reals
    seeks_common_target: Bools
    whole_references: bool = False  # whether references bring all their columns and metrics
    kept: Ints | None = None  # the `design_keys` of the only designs that count


@dataclass(frozen=True)
class Sample:
    """Designs in the order of their points and realizations. NaN where there are no beams."""

    designs: Grouping
    gamma_db: Reals  # per point; all others are per design
    status: Ints
    used_fallback: Bools
    total_power_mw: Reals
    max_bs_power_mw: Reals
    limit_mw: Reals
    consumed_w: Reals  # by the amplifiers and the circuits
    seeks_common_target: Bools
    achieved_gamma_db: Reals
    has_reference: Bools  # whether the reference scheme has stored the same place and realization
    reference_power_mw: Reals  # of that design, if it is solved
    target_db: Reals  # (design, UE), as are the next three
    sinr_db: Reals
    judged_sinr_db: Reals  # the target itself, where the SINR is within the tolerance below it
    outage: Reals
    metrics: Arrays
    # With whole references: the reference's design beside each. Read only where `has_reference`.
    reference: Sample | None = None

    @cached_property
    def solved(self) -> Bools:
        return np.asarray(self.status == Status.OK)

    @cached_property
    def solved_designs(self) -> Grouping:
        return self.designs.where(self.solved)

    @cached_property
    def rate_bps_hz(self) -> Reals:
        """(design, UE). Zero where there are no beams."""
        return np.where(self.solved[:, None], np.log2(1 + 10 ** (self.sinr_db / 10)), 0.0)


def row_arrays(rows: pa.Table) -> Arrays:
    """A column that the run began without is NaN."""
    codes = pc.index_in(rows["status"], pa.array(STATUS_NAMES)).cast(pa.int8())
    found = {n: (codes if n == "status" else rows[n]).to_numpy() for n in rows.column_names}
    absent = np.broadcast_to(np.nan, len(rows))
    return {name: found.get(name, absent) for name in ("ue", *PER_UE, *PER_DESIGN)}


def pick_designs(rows: Arrays, first_rows: Ints, ue_count: int) -> Arrays:
    """The designs that begin at these rows. Raises ValueError if one does not have all its UEs."""
    every_ue = first_rows[:, None] + np.arange(ue_count)
    is_whole = every_ue.max(initial=-1) < len(rows["ue"])
    if (
        not is_whole
        or (rows["ue"][every_ue] != np.arange(ue_count)).any()
        or np.diff(rows["realization"][every_ue]).any()
    ):
        raise ValueError("it holds some designs only in part")
    per_design = {name: rows[name][first_rows] for name in PER_DESIGN}
    return per_design | {name: rows[name][every_ue] for name in PER_UE}


def design_keys(point: Ints | int, realization: Ints) -> Ints:
    """Return one number per design, which sorts by point and then by realization."""
    return point << 32 | realization


def assemble(points: SamplePoints, pieces: Sequence[Designs]) -> Sample:
    pieces = sorted(pieces, key=lambda piece: -len(piece.columns))  # the references' last
    stored = _joined(pieces)
    key = design_keys(stored.point, stored.columns["realization"])
    order = np.argsort(key, kind="stable")
    key, own = key[order], order[: np.count_nonzero(stored.point < points.measured)]
    if points.kept is not None:
        own = own[np.isin(key[: len(own)], points.kept)]
    designs = stored.take(own)

    wanted = design_keys(points.reference[designs.point], designs.columns["realization"])
    found = np.searchsorted(key, wanted).clip(max=max(len(key) - 1, 0))
    has_reference, references = key[found] == wanted, order[found]
    is_paired = has_reference & (stored.columns["status"][references] == Status.OK)
    reference_mw = np.where(is_paired, stored.columns["total_power_mw"][references], np.nan)
    sample = _sample(points, designs, has_reference, reference_mw)
    if not points.whole_references:
        return sample
    beside = replace(stored.take(references), point=designs.point)
    return replace(sample, reference=_sample(points, beside, has_reference, reference_mw))


def _joined(pieces: Sequence[Designs]) -> Designs:
    """Return the pieces as one. A column that the last pieces lack ends early."""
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
    drop_key = point << 32 | columns["realization"] // points.realizations_per_drop
    is_first = np.diff(drop_key, prepend=-1) != 0
    target_db = (points.gamma_db[:, None] + points.gamma_offset_db)[point]
    sinr_db = columns["sinr_db"]
    is_met = sinr_db >= target_db - TARGET_TOLERANCE_DB
    # Release 1.0.0 stored an outage of 1 for an SINR that only rounding kept from its target.
    is_certain = (points.csi_error == 0)[point, None]
    return Sample(
        designs=Grouping(np.cumsum(is_first) - 1, point[is_first], points.measured),
        gamma_db=points.gamma_db[: points.measured],
        status=columns["status"],
        used_fallback=columns["used_fallback"],
        total_power_mw=columns["total_power_mw"],
        max_bs_power_mw=columns["max_bs_power_mw"],
        limit_mw=points.limit_mw[point],
        consumed_w=columns["total_power_mw"] / 1000 / points.amplifier_efficiency[point]
        + points.circuit_power_w[point],
        seeks_common_target=points.seeks_common_target[point],
        achieved_gamma_db=columns["achieved_gamma_db"],
        has_reference=has_reference,
        reference_power_mw=reference_power_mw,
        target_db=target_db,
        sinr_db=sinr_db,
        judged_sinr_db=np.where(is_met, np.maximum(sinr_db, target_db), sinr_db),
        outage=np.where(is_met & is_certain, 0.0, columns["outage"]),
        metrics=designs.metrics,
    )


def empty_sample() -> Sample:
    """Its measures tell a table's columns when nothing is stored."""
    none, no_ues = np.zeros(0, dtype=np.int64), np.zeros((0, 1))
    empty = np.zeros(0)
    points = SamplePoints(0, none, 1, empty, no_ues, empty, empty, empty, empty, none > 0)
    columns = dict.fromkeys(PER_DESIGN, none) | dict.fromkeys(PER_UE, no_ues)
    return assemble(replace(points, whole_references=True), [Designs(none, columns, {})])
