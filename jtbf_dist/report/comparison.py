"""Makes the table of paired differences that `jtbf compare` and `Run.compare` give.

A *pair* is two schemes' results on the same realization, and so on the same channels. `Points`
holds the numbers of each scheme and grid point, and a `Summary` is a table as text.
"""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from jtbf_dist.analysis.catalogue import Quantity, percent
from jtbf_dist.analysis.differences import ABOVE_SHARE, COLUMNS, PAIRS
from jtbf_dist.report.caveats import by_scheme, caveats_of, marks_of
from jtbf_dist.report.charts.paired_points import Comparison, paired_points
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.run_tables import RunTables
from jtbf_dist.report.charts.typed_results import read_comparison
from jtbf_dist.report.labels import axis_heading, cell_text, printable
from jtbf_dist.report.summary import (
    MAX_ROWS,
    Summary,
    held_value_notes,
    key_cells,
    unused_axes,
    varying_axes,
)
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.row_ranges import axes_of

_PAIRS = Quantity(PAIRS, "Pairs", decimals=0)
_ABOVE = percent(ABOVE_SHARE, "Above zero")


@dataclass(frozen=True)
class RunComparison:
    """The differences between one scheme of a run and each other, on the same realizations."""

    points: Points
    comparison: Comparison

    @classmethod
    def of(cls, folder: RunFolder, against: str, y: str | None, *, common: bool) -> RunComparison:
        """Measure the result `y` of each scheme minus that of the scheme `against`."""
        points = Points([RunTables.read(folder)])
        comparison = read_comparison(points, against, y)
        return cls(paired_points(points, points.rows, comparison, common=common), comparison)

    @property
    def table(self) -> pa.Table:
        """A row for each other scheme and grid point, with the key's columns and `COLUMNS`."""
        differences = self._differences
        return differences.select(["scheme", *axes_of(differences), *COLUMNS])

    def summary(self) -> Summary:
        """Return the table as text, with footnotes on whatever makes the comparison unfair."""
        against, compared = self.comparison.against, self.comparison.compared
        rows = [row for row in self.points.rows if row.point.scheme != against][:MAX_ROWS]
        references = self.points.references_of(rows)
        caveats = caveats_of(
            by_scheme(rows),
            long_term=compared.difference.is_long_term,
            reference={printable(against): references},
        )
        axes = varying_axes(self._differences)
        shown = [_PAIRS, compared.difference, _ABOVE]
        cells = [
            key_cells(numbers, axes, marks_of(caveats, [row]))
            + [cell_text(quantity, numbers, interval=True) for quantity in shown]
            for row, numbers in zip(rows, self.table[:MAX_ROWS].to_pylist(), strict=True)
        ]
        keys = ["Scheme", *map(axis_heading, axes)]
        minus = printable(against) + marks_of(caveats, references)
        return Summary(
            name="comparison",
            title=f"{printable(self.comparison.y)}: each scheme minus {minus}",
            legend=" ".join(self._legend()),
            headings=keys + [quantity.heading for quantity in shown],
            rows=cells,
            key_columns=len(keys),
            notes=[caveat.note for caveat in caveats],
        )

    @property
    def _differences(self) -> pa.Table:
        return self.points.runs[0].differences

    def _legend(self) -> list[str]:
        table, shown = self._differences, self.comparison.compared.difference
        unused = unused_axes(self.points, shows_target=shown.is_share)  # the share satisfied
        sentences = [
            f"{shown.meaning}. Brackets hold 95% intervals over drops.",
            *held_value_notes(table, unused),
        ]
        if 0 in table[PAIRS].to_pylist():
            sentences.append("Without a pair, the difference is n/a.")
        if len(table) > MAX_ROWS:
            sentences.append(f"The first {MAX_ROWS} of {len(table):,} points; a .csv file has all.")
        return sentences
