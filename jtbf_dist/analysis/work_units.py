"""How the work on a run's tables is cut into units, and those into waves of bounded memory.

A point's realizations are measured in fixed blocks of whole drops, which are merged in their order.
So no figure depends on how the rows were split into parts, or on where the units ran.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from jtbf_dist.analysis.catalogue import maximised_by
from jtbf_dist.analysis.measures import Measure
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing
from jtbf_dist.analysis.samples import SamplePoints, design_keys
from jtbf_dist.analysis.shuffle import PartCuts, Split, Unit
from jtbf_dist.arrays import Ints
from jtbf_dist.beamforming.registry import COMMON_TARGET
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.manifest import Manifest, NetworkRecord
from jtbf_dist.store.row_ranges import PartContents

GAP_REFERENCE = "nr-jtbf"
BLOCK_ROWS = 3 * 2**16  # changing it changes the tables' last digits
_UNIT_ROWS, _UNIT_POINTS = 2**16, 200
_SPLIT_ROWS = 200_000
_SPLIT_ROWS_PER_UNIT_ROW = 3  # which take about as long, so no split is the longest step
_BUNDLE_ROWS = 1_500_000  # about 60 MB, which each node fetches that measures any of them
_WAVE_ROWS_PER_CORE, _MAX_WAVE_ROWS = 3_000_000, 60_000_000


@dataclass(eq=False)
class _Block:
    """The stored designs of one point within one block of realizations."""

    point: Point
    network: NetworkRecord
    rows: int = 0
    # The part, and the stretch's first row, first design and length.
    stretches: list[tuple[str, tuple[int, int, int]]] = field(default_factory=list)


@dataclass(frozen=True)
class Wave:
    splits: list[Split]
    units: list[Unit]
    rows: list[int]  # of each unit
    units_per_bundle: int


def reference_scheme(manifest: Manifest) -> str:
    """The name under which the run has the scheme that gaps are measured from."""
    names = [name for name, one in manifest.schemes.items() if one.function == GAP_REFERENCE]
    return min(names, default=GAP_REFERENCE)


class UnitPlan:
    def __init__(
        self,
        folder: RunFolder,
        parts: Mapping[str, PartContents],
        realizations: int | None,
        pairing: Pairing = NO_PAIRING,
    ) -> None:
        """With `realizations`, only that many of each point's first ones count."""
        self._folder, self._parts, self._common = folder, parts, pairing.common
        self._whole_references = pairing.against is not None
        self._reference = pairing.against or reference_scheme(folder.manifest)
        self._blocks: dict[Point, dict[int, _Block]] = {}
        stretches = defaultdict(list)
        ue_counts = cache(lambda point: self._network(point).ue_count)
        for part, contents in parts.items():
            row = design = 0
            for point, stored in contents.stretches:
                stretches[point].append((stored, part, row, design))
                row, design = row + len(stored) * ue_counts(point), design + len(stored)
        for point, own in stretches.items():
            if blocks := _in_blocks(point, self._network(point), own, realizations):
                self._blocks[point] = blocks

    @property
    def points(self) -> list[Point]:
        return list(self._blocks)

    def rows(self, points: Sequence[Point]) -> int:
        return sum(block.rows for point in points for block in self._blocks[point].values())

    def waves(
        self,
        numbers: Mapping[Point, int],
        measures: Mapping[str, Measure],
        cores: int,
        *,
        narrows: bool,
    ) -> Iterator[Wave]:
        """For the points that have a number. A point's blocks come in their order."""
        limit = min(_WAVE_ROWS_PER_CORE * cores, _MAX_WAVE_ROWS)
        wave: list[tuple[int, list[_Block]]] = []
        rows = 0
        for index, blocks in self._groups(numbers):
            if rows > limit:
                yield self._wave(wave, numbers, measures, narrows)
                wave, rows = [], 0
            wave.append((index, blocks))
            rows += sum(block.rows for block in blocks)
        if wave:
            yield self._wave(wave, numbers, measures, narrows)

    def _network(self, point: Point) -> NetworkRecord:
        network = self._folder.manifest.network_at(point.place)
        assert network  # reading a part checks that
        return network

    def _groups(self, numbers: Mapping[Point, int]) -> Iterator[tuple[int, list[_Block]]]:
        """Each unit's blocks, and their index. Points at one place stay together where they fit."""
        by_place = defaultdict(list)
        for point in numbers:
            by_place[point.place].append(point)
        by_shape = defaultdict(list)
        for point in (point for points in by_place.values() for point in points):
            for index, block in self._blocks[point].items():
                network = block.network
                by_shape[index, network.ue_count, network.realizations_per_drop].append(block)
        for (index, _, _), blocks in sorted(by_shape.items()):
            group: list[_Block] = []
            rows = 0
            for block in blocks:
                if len(self._blocks[block.point]) > 1:
                    yield index, [block]
                    continue
                if group and (rows + block.rows > _UNIT_ROWS or len(group) == _UNIT_POINTS):
                    yield index, group
                    group, rows = [], 0
                group.append(block)
                rows += block.rows
            if group:
                yield index, group

    def _wave(
        self,
        groups: list[tuple[int, list[_Block]]],
        numbers: Mapping[Point, int],
        measures: Mapping[str, Measure],
        narrows: bool,
    ) -> Wave:
        units, cuts = [], defaultdict[str, list[int]](list)
        for unit, (index, measured) in enumerate(groups):
            references = [
                self._blocks.get(Point(self._reference, block.point.place), {}).get(index)
                for block in measured
            ]
            blocks = list(dict.fromkeys([*measured, *filter(None, references)]))
            for place, block in enumerate(blocks):
                needs_only_power = place >= len(measured) and not self._whole_references
                whose = unit, needs_only_power, place, block.network.ue_count
                for part, stretch in block.stretches:
                    cuts[part] += whose + stretch
            units.append(
                Unit(
                    index=unit,
                    numbers=np.array([numbers[block.point] for block in measured]),
                    points=replace(
                        _sample_points(self._folder.manifest, blocks, references),
                        whole_references=self._whole_references,
                        kept=self._kept(index, measured),
                    ),
                    measures=measures,
                    is_block=len(self._blocks[measured[0].point]) > 1,
                    narrows=narrows,
                )
            )
        rows = [sum(block.rows for block in measured) for _, measured in groups]
        bundled, location = max(1, _BUNDLE_ROWS // max(rows)), self._folder.location
        splits = [
            Split(location, parts, "metrics" in measures or self._whole_references, bundled)
            for parts in self._by_split(
                cuts, max(_SPLIT_ROWS, _SPLIT_ROWS_PER_UNIT_ROW * max(rows))
            )
        ]
        return Wave(splits, units, rows, bundled)

    def _kept(self, index: int, blocks: list[_Block]) -> Ints | None:
        """Return the keys of the common designs in a unit's blocks, or None if all count."""
        if self._common is None:
            return None
        keys = []
        for number, block in enumerate(blocks):
            length = _block_length(block.network)
            is_common = self._common[block.point.place][index * length : (index + 1) * length]
            keys.append(design_keys(number, index * length + np.flatnonzero(is_common)))
        return np.concatenate(keys)

    def _by_split(
        self, cuts: Mapping[str, list[int]], most_rows: int
    ) -> Iterator[tuple[PartCuts, ...]]:
        parts: list[PartCuts] = []
        rows = 0
        for part, stretches in cuts.items():
            contents = self._parts[part]
            if parts and rows + contents.rows > most_rows:
                yield tuple(parts)
                parts, rows = [], 0
            table = np.array(stretches, dtype=np.int64).reshape(-1, 7)
            parts.append(PartCuts(part, contents.digest, table))
            rows += contents.rows
        yield tuple(parts)


def _block_length(network: NetworkRecord) -> int:
    """Return how many realizations a block has, which is a whole number of drops."""
    per_drop = network.realizations_per_drop
    return max(1, BLOCK_ROWS // network.ue_count // per_drop) * per_drop


def _in_blocks(
    point: Point,
    network: NetworkRecord,
    stretches: list[tuple[range, str, int, int]],
    realizations: int | None,
) -> dict[int, _Block]:
    """Each stretch comes with its part, and its first row and design there."""
    ue_count, length = network.ue_count, _block_length(network)
    blocks: dict[int, _Block] = {}
    for stored, part, row, design in stretches:
        start, stop = stored.start, min(stored.stop, realizations or stored.stop)
        while start < stop:
            index = start // length
            count = min(stop, (index + 1) * length) - start
            block = blocks.get(index) or blocks.setdefault(index, _Block(point, network))
            block.stretches.append((part, (row, design, count)))
            block.rows += count * ue_count
            start, row, design = start + count, row + count * ue_count, design + count
    return blocks


def _sample_points(
    manifest: Manifest, blocks: list[_Block], references: list[_Block | None]
) -> SamplePoints:
    place_of = {block: place for place, block in enumerate(blocks)}
    values = [block.point.at for block in blocks]
    aims = [maximised_by(manifest.scheme(block.point.scheme)) for block in blocks]
    return SamplePoints(
        measured=len(references),
        reference=np.array([place_of[block] if block else -1 for block in references]),
        realizations_per_drop=blocks[0].network.realizations_per_drop,
        gamma_db=np.array([at["gamma_db"] for at in values], dtype=np.float64),
        gamma_offset_db=np.array([block.network.gamma_offset_db for block in blocks]),
        csi_error=np.array([at["csi_error"] for at in values], dtype=np.float64),
        limit_mw=np.array([block.network.max_bs_power_mw for block in blocks]),
        circuit_power_w=np.array([block.network.circuit_power_w for block in blocks]),
        amplifier_efficiency=np.array([block.network.amplifier_efficiency for block in blocks]),
        seeks_common_target=np.array([aim == COMMON_TARGET for aim in aims]),
    )
