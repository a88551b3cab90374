"""Plans the steps that build a run's tables: which designs each one reads and measures.

A *part* is one file of results, a *point* is one scheme at one place on the grid, and a *design* is
a point on one realization. Read steps load parts, and pass the designs on in *bundles*, each for a
few measure steps. Those compute the statistics. shuffle.py defines both kinds.

A point's realizations are measured in fixed *blocks* of whole drops (sets of UE positions), which
are merged in their order. So no figure depends on how the rows are spread over parts, or on where
the steps run. A *long* point has several blocks.

A point's *reference* is the point that it is compared with: another scheme at the same place.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from jtbf_dist.analysis.catalogue import built_in_scheme, is_per_drop, maximised_by
from jtbf_dist.analysis.long_term import incomplete_drops, pre_log
from jtbf_dist.analysis.measures import Measure
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing, counted_designs
from jtbf_dist.analysis.samples import NO_EXTRA_READS, Reads, SamplePoints, design_keys
from jtbf_dist.analysis.shuffle import DesignRanges, MeasureStep, PartToRead, ReadStep
from jtbf_dist.arrays import Ints
from jtbf_dist.beamforming.registry import COMMON_TARGET
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Place, Point
from jtbf_dist.store.manifest import Manifest, NetworkRecord
from jtbf_dist.store.row_ranges import PartContents

GAP_REFERENCE = "nr-jtbf"  # the scheme that the power table's gaps are measured from
BLOCK_ROWS = 3 * 2**16  # changing it changes the tables' last digits
# Short points share a measure step, up to these limits.
_SHARED_STEP_ROWS = 2**16
_SHARED_STEP_POINTS = 200
_READ_STEP_ROWS = 200_000
# Reading a row is at least this many times quicker than measuring it: without `link_signals`, and
# with them.
_ROWS_READ_PER_ROW_MEASURED, _ROWS_WITH_SIGNALS_READ_PER_ROW_MEASURED = 5, 3
_BUNDLE_ROWS = 1_500_000  # about 60 MB; a node that measures any of these rows fetches all
_BATCH_ROWS_PER_CORE = 3_000_000
_MAX_BATCH_ROWS = 60_000_000
_MAX_BATCH_ROWS_WITH_TRACES = 50_000  # a design's trace may take 10 kB


class StepBatch(NamedTuple):
    """Measure steps, and the read steps that feed them. Its size bounds the rows held in memory."""

    read_steps: list[ReadStep]
    measure_steps: list[MeasureStep]
    steps_per_bundle: int

    def steps_by_bundle(self) -> list[list[MeasureStep]]:
        """Return the measure steps that each bundle is for, in the order of their numbers."""
        steps, count = self.measure_steps, self.steps_per_bundle
        return [steps[first : first + count] for first in range(0, len(steps), count)]


@dataclass(eq=False)
class _Block:
    """Where the stored designs of one block of one point are."""

    point: Point
    network: NetworkRecord
    index: int  # among the point's blocks
    rows: int = 0
    # For each range of consecutive designs: its part, first row, first design and length.
    ranges: list[tuple[str, int, int, int]] = field(default_factory=list)
    realizations: list[range] = field(default_factory=list)  # of the same ranges


def reference_scheme(manifest: Manifest) -> str:
    """Return the name under which the run has the scheme that gaps are measured from."""
    names = [name for name, record in manifest.schemes.items() if record.function == GAP_REFERENCE]
    return min(names, default=GAP_REFERENCE)


class WorkPlan:
    """Knows where each block of a run is stored, and makes the steps that measure chosen points."""

    def __init__(
        self,
        folder: RunFolder,
        parts: Mapping[str, PartContents],
        realizations: range | None = None,
        pairing: Pairing = NO_PAIRING,
        reads: Reads = NO_EXTRA_READS,
    ) -> None:
        """Find the blocks in these parts. If `realizations` is given, only those count."""
        self._folder = folder
        self._parts = parts
        self.reads = reads
        self._common = pairing.common  # with --common: which realizations count at each place
        # Paired differences (--against) need all of a reference's columns; gaps need its power.
        self._whole_references = pairing.against is not None
        self._reference = pairing.against or reference_scheme(folder.manifest)
        self._blocks = _find_blocks(folder.manifest, parts, realizations)
        self._incomplete_drops = cache(self._find_incomplete_drops)

    @property
    def points(self) -> list[Point]:
        """Return the points that have stored designs."""
        return list(self._blocks)

    def rows(self, points: Iterable[Point]) -> int:
        """Return how many result rows these points have."""
        return sum(block.rows for point in points for block in self._blocks[point].values())

    def batches(
        self,
        point_numbers: Mapping[Point, int],
        measures: Mapping[str, Measure],
        cores: int,
        *,
        trims: bool,
    ) -> Iterator[StepBatch]:
        """Yield the steps that measure the numbered points. A point's blocks come in order.

        `trims` lets a block's quantiles keep only the values near them (order_statistics.py).
        """
        limit = _MAX_BATCH_ROWS_WITH_TRACES if self.reads.traces else _MAX_BATCH_ROWS
        max_rows = min(_BATCH_ROWS_PER_CORE * cores, limit)
        steps: list[MeasureStep] = []
        # By part: the fields of `DesignRanges` for one range after another, in one flat list.
        ranges: defaultdict[str, list[int]] = defaultdict(list)
        rows = 0
        for measured in self._blocks_of_each_step(point_numbers):
            if rows > max_rows:
                yield self._batch(steps, ranges)
                steps, ranges, rows = [], defaultdict(list), 0
            references = [self._reference_of(block) for block in measured]
            # The measured blocks come first, and then those that are needed only as references.
            blocks = list(dict.fromkeys([*measured, *filter(None, references)]))
            for point_index, block in enumerate(blocks):
                is_only_reference = point_index >= len(measured)
                power_only = is_only_reference and not self._whole_references
                shape = block.network.ue_count, block.network.realizations_per_drop
                first_fields = len(steps), power_only, point_index, *shape
                for part, first_row, first_design, length in block.ranges:
                    ranges[part].extend((*first_fields, first_row, first_design, length))
            step = MeasureStep(
                index=len(steps),
                point_numbers=np.array([point_numbers[block.point] for block in measured]),
                points=self._sample_points(blocks, references),
                measures=measures,
                rows=sum(block.rows for block in measured),
                is_block=self._is_long(measured[0].point),
                trims=trims,
            )
            steps.append(step)
            rows += step.rows
        if steps:
            yield self._batch(steps, ranges)

    def _is_long(self, point: Point) -> bool:
        return len(self._blocks[point]) > 1

    def _reference_of(self, block: _Block) -> _Block | None:
        return self._blocks.get(Point(self._reference, block.point.place), {}).get(block.index)

    def _blocks_of_each_step(self, points: Iterable[Point]) -> Iterator[list[_Block]]:
        """Yield the blocks that each step measures. A long point's block has a step to itself."""
        for blocks in self._blocks_by_shape(points):
            group: list[_Block] = []
            rows = 0
            for block in blocks:
                if self._is_long(block.point):
                    yield [block]
                    continue
                is_full = rows + block.rows > _SHARED_STEP_ROWS or len(group) == _SHARED_STEP_POINTS
                if group and is_full:
                    yield group
                    group, rows = [], 0
                group.append(block)
                rows += block.rows
            if group:
                yield group

    def _blocks_by_shape(self, points: Iterable[Point]) -> list[list[_Block]]:
        """Return lists of the blocks that could share a step, with earlier realizations first.

        Points at one place are kept next to each other, since they share their reference.
        """
        by_place: defaultdict[Place, list[_Block]] = defaultdict(list)
        for point in points:
            by_place[point.place] += self._blocks[point].values()
        by_shape = defaultdict(list)
        for blocks in by_place.values():
            for block in blocks:
                network = block.network
                by_shape[block.index, network.ue_count, network.realizations_per_drop].append(block)
        return [by_shape[shape] for shape in sorted(by_shape)]

    def _sample_points(self, blocks: list[_Block], references: list[_Block | None]) -> SamplePoints:
        """Describe a step's points. Its first blocks are measured, one for each of `references`."""
        index_of = {block: index for index, block in enumerate(blocks)}
        settings = [block.point.at for block in blocks]
        networks = [block.network for block in blocks]
        manifest = self._folder.manifest
        schemes = [manifest.scheme(block.point.scheme) for block in blocks]
        incomplete = [
            design_keys(index, self._incomplete_drops(block.point))
            for index, block in enumerate(blocks)
        ]
        return SamplePoints(
            measured_count=len(references),
            reference=np.array([index_of[block] if block else -1 for block in references]),
            realizations_per_drop=networks[0].realizations_per_drop,
            gamma_db=np.array([at["gamma_db"] for at in settings], dtype=np.float64),
            gamma_offset_db=np.array([network.gamma_offset_db for network in networks]),
            csi_error=np.array([at["csi_error"] for at in settings], dtype=np.float64),
            limit_mw=np.array([network.max_bs_power_mw for network in networks]),
            circuit_power_w=np.array([network.circuit_power_w for network in networks]),
            amplifier_efficiency=np.array([network.amplifier_efficiency for network in networks]),
            seeks_common_target=np.array([maximised_by(one) == COMMON_TARGET for one in schemes]),
            keeps_limit_on_average=np.array(
                [is_per_drop(one) and built_in_scheme(one) is not None for one in schemes]
            ),
            pre_log=np.array([pre_log(manifest.identity | at) for at in settings]),
            incomplete_drops=np.concatenate(incomplete),
            whole_references=self._whole_references,
        )

    def _find_incomplete_drops(self, point: Point) -> Ints:
        """Return the drops without long-term rates. With --common, all schemes have the same."""
        blocks = list(self._blocks[point].values())
        per_drop = blocks[0].network.realizations_per_drop
        if per_drop == 1:
            stored = []
        elif self._common is None:
            stored = [some for block in blocks for some in block.realizations]
        else:
            stored = self._common[point.place].stored_ranges
        seed_starts = set(self._folder.manifest.pool.values())
        return np.array(incomplete_drops(stored, per_drop, seed_starts), dtype=np.int64)

    def _batch(self, steps: list[MeasureStep], ranges: Mapping[str, list[int]]) -> StepBatch:
        """Return the measure steps together with the steps that read their ranges of designs."""
        longest_rows = max(step.rows for step in steps)
        steps_per_bundle = max(1, _BUNDLE_ROWS // longest_rows)
        factor = _ROWS_READ_PER_ROW_MEASURED
        if self._folder.manifest.has_long_drops:
            factor = _ROWS_WITH_SIGNALS_READ_PER_ROW_MEASURED
        max_rows = max(_READ_STEP_ROWS, factor * longest_rows)
        with_metrics = "metrics" in steps[0].measures or self._whole_references
        reads = self.reads._replace(metrics=True) if with_metrics else self.reads
        read_steps = [
            ReadStep(self._folder.location, tuple(parts), reads, steps_per_bundle)
            for parts in self._parts_of_each_step(ranges, max_rows)
        ]
        return StepBatch(read_steps, steps, steps_per_bundle)

    def _parts_of_each_step(
        self, ranges: Mapping[str, list[int]], max_rows: int
    ) -> Iterator[Sequence[PartToRead]]:
        parts: list[PartToRead] = []
        rows = 0
        for path, flat_ranges in ranges.items():
            contents = self._parts[path]
            if parts and rows + contents.rows > max_rows:
                yield parts
                parts, rows = [], 0
            table = np.array(flat_ranges, dtype=np.int64).reshape(-1, len(DesignRanges._fields))
            counted = None if self._common is None else counted_designs(contents, self._common)
            parts.append(PartToRead(path, contents.digest, DesignRanges(*table.T.copy()), counted))
            rows += contents.rows
        yield parts


def _block_length(network: NetworkRecord) -> int:
    """Return how many realizations a block has, which is a whole number of drops."""
    per_drop = network.realizations_per_drop
    return max(1, BLOCK_ROWS // network.ue_count // per_drop) * per_drop


def _find_blocks(
    manifest: Manifest, parts: Mapping[str, PartContents], realizations: range | None
) -> dict[Point, dict[int, _Block]]:
    """Return each point's blocks by their index, cutting the parts' ranges at the blocks' ends."""
    network_at = cache(manifest.network_at)
    found: dict[Point, dict[int, _Block]] = {}
    for part, contents in parts.items():
        first_row = first_design = 0  # of the range, within its part; a design has a row per UE
        for point, stored in contents.ranges:
            network = network_at(point.place)
            assert network  # reading a part checks that
            length, blocks = _block_length(network), found.setdefault(point, {})
            wanted = realizations or stored
            start, stop = max(stored.start, wanted.start), min(stored.stop, wanted.stop)
            while start < stop:
                index, skipped = start // length, start - stored.start
                count = min(stop, (index + 1) * length) - start
                if index not in blocks:
                    blocks[index] = _Block(point, network, index)
                row = first_row + skipped * network.ue_count
                blocks[index].ranges.append((part, row, first_design + skipped, count))
                blocks[index].realizations.append(range(start, start + count))
                blocks[index].rows += count * network.ue_count
                start += count
            first_row += len(stored) * network.ue_count
            first_design += len(stored)
    return {point: blocks for point, blocks in found.items() if blocks}
