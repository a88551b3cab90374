"""The command `jtbf status`, which shows how much of a run has been computed."""

from itertools import islice
from typing import TYPE_CHECKING

from jtbf_cli.run_options import RunArgument
from jtbf_cli.terminal import print_columns, print_facts

if TYPE_CHECKING:
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.store.grid import Point
    from jtbf_dist.store.overview import Overview

_SHOWN_POINTS = 5


def status(run: RunArgument) -> None:
    """Show a run's coverage and status counts, also while it runs.

    Counts are of designs: one scheme at one grid point on one realization. Every stored part is
    read and checked, and nothing is changed.

    \b
    Example:
      jtbf status runs/first
    """
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.store.paths import RESULTS

    folder = RunFolder.open(run)

    # Imported only now, so that a wrong path is refused before the slow packages load.
    from jtbf_dist.store.lock import has_writer
    from jtbf_dist.store.overview import overview
    from jtbf_dist.sweeping.opening_lines import describe_grid
    from jtbf_dist.sweeping.progress import format_bytes

    location = folder.location
    is_running = has_writer(location)
    summary = overview(folder)
    wanted = sum(summary.designs["wanted"].to_pylist())
    missing = sum(summary.designs["missing"].to_pylist())
    if is_running:
        state = "running"
    elif missing:
        state = "stopped, unfinished"
    else:
        state = "complete"
    sizes = [entry.size for entry in location.entries(RESULTS) if entry.is_file]
    done = wanted - missing
    print_facts(
        {
            "run": str(location),
            "state": state,
            "coverage": f"{done:,} of {wanted:,} designs ({100 * done // max(wanted, 1)}%)",
            "parts": f"{len(sizes):,} ({format_bytes(sum(sizes))})",
        }
    )
    for grid in folder.manifest.grids:
        print()
        print_facts(describe_grid(grid))
    print()
    _print_counts(summary)
    for part, reason in summary.damaged.items():
        print(f"\n{part} is damaged: {reason}. The next sweep sets it aside.")
    if not is_running:
        _print_what_is_left(folder, summary)


def _print_what_is_left(folder: "RunFolder", summary: "Overview") -> None:
    from jtbf_dist.store.grid import format_ranges
    from jtbf_dist.store.overview import skipped_realizations

    manifest = folder.manifest
    if skipped := skipped_realizations(manifest):
        print(f"\nThe sweeps have skipped realizations {format_ranges(skipped)}.")
        print("If a piece of a job array is left out, merge again with it.")
    if not summary.gaps:
        return
    _print_gaps(summary.gaps)
    if manifest.pool:
        print("\nTo go on, finish the runs of these commands, and pool them again:")
    else:
        print(f"\nTo go on, run the same command again, or this one with --out {folder.location}:")
    print(manifest.command)


def _print_counts(summary: "Overview") -> None:
    """Print each scheme's designs by status. A rare status gets a column only if it occurs."""
    always = ("missing", "ok", "infeasible", "failed")
    columns = summary.designs.drop_columns(["wanted", "stored"]).to_pydict()
    schemes = columns.pop("scheme")
    shown = {name: counts for name, counts in columns.items() if name in always or any(counts)}
    rows = [
        [scheme, *(f"{count:,}" for count in counts)]
        for scheme, *counts in zip(schemes, *shown.values(), strict=True)
    ]
    print_columns(["scheme", *(name.replace("used_fallback", "fallback") for name in shown)], rows)


def _print_gaps(gaps: "dict[Point, list[range]]") -> None:
    """Print the first few ranges of missing realizations, at the first few points."""
    from jtbf_dist.store.grid import format_ranges
    from jtbf_dist.study.study import describe_point

    print("\nMissing realizations")
    for point, ranges in islice(gaps.items(), _SHOWN_POINTS):
        print(f"  {describe_point(point)}: {format_ranges(ranges, dash='-')}")
    if len(gaps) > _SHOWN_POINTS:
        print(f"  and at {len(gaps) - _SHOWN_POINTS:,} more")
