"""Finds what a reader must know before comparing the schemes that are shown together.

The terminal, the figures, the LaTeX tables and the page all take their notes, and the *marks*
(footnote signs such as †) that point to them, from `caveats_of`. To add a caveat, add a function
to it. A *row* has one scheme's results at one *place*, which is a value of each swept setting.
An output shows rows in named *groups*: a figure's curves, or a table's schemes. A *drop* is the
realizations that share positions and shadowing. A *pair* is a realization on which both a scheme
and the *reference*, the scheme that is subtracted from it, have a result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.analysis.catalogue import built_in_scheme, is_per_drop
from jtbf_dist.analysis.differences import PAIRED_DROPS, PAIRS
from jtbf_dist.analysis.long_term import (
    COUNT_COLUMNS,
    DROP_LENGTH,
    ERGODIC_DROPS,
    UATF_DROPS,
    pre_log,
    warnings_about,
)
from jtbf_dist.beamforming.registry import Streams
from jtbf_dist.report.charts.points import ResultRow
from jtbf_dist.report.charts.run_tables import edited_network, other_channels
from jtbf_dist.report.labels import printable, span_text
from jtbf_dist.report.scoring_rules import has_other_rules

OTHER_RULES, OVER_LIMIT, SOLVED_FEWER, FEWER_REALIZATIONS = "*", "†", "‡", "§"
LIMIT_ON_AVERAGE = "¶"
_MOST_IN_SENTENCE = 8  # how many groups a sentence names; it only counts the others
_ENOUGH_DROPS = 30  # for a paired interval; docs/guide/comparisons.md has its coverage

Groups = Mapping[str, Sequence[ResultRow]]


class Finding(NamedTuple):
    """What a caveat says of one row."""

    severity: float  # higher is worse
    text: str  # follows a name, as in "61% against 100%"


@dataclass(frozen=True)
class Caveat:
    """One reason why a comparison may be unfair, in a short and a long form."""

    short: str  # a few words under a figure; "" unless a fair comparison needs them there
    sentence: str  # for the terminal, the page and captions
    mark: str = ""  # follows the name of each group that has any of `rows`
    rows: frozenset[ResultRow] = frozenset()
    # `sentence` with {} in place of its list of findings. The page fills that in itself, since its
    # reader chooses which rows are shown.
    template: str = ""
    findings: Mapping[ResultRow, Finding] = field(default_factory=dict, compare=False)

    @property
    def footnote(self) -> str:
        """The mark and the short text, for under a figure."""
        return f"{self.mark} {self.short}".lstrip()

    @property
    def note(self) -> str:
        """The mark and the full sentence."""
        return f"{self.mark} {self.sentence}".lstrip()


def caveats_of(
    groups: Groups,
    *,
    over_solved: bool = False,
    has_mean_power: bool = False,
    long_term: bool = False,
    reference: Groups | None = None,
) -> list[Caveat]:
    """Return the caveats of showing these groups together.

    Args:
        over_solved: Whether any of the numbers shown leaves out unsolved realizations.
        has_mean_power: Whether the interval of a mean power is shown.
        long_term: Whether a long-term rate is shown.
        reference: For paired differences, the one group that is subtracted from the others.
    """
    if not _rows_in(groups):
        return []
    # A flaw in the reference's own results enters every difference, so it is checked for those.
    # Counts are not: a group's count of pairs already allows for what the reference lacks.
    with_reference = grouped([*groups.items(), *(reference or {}).items()])
    found = [_other_rules(with_reference), _over_limit(with_reference)]
    found += [_limit_on_average(with_reference), _one_stream(with_reference)]
    found.append(_other_network(groups))
    only_solved_by_all = _rows_in(groups)[0].run.pairing.common is not None  # as --common asks
    if only_solved_by_all:  # the schemes then have equal counts, and nothing unsolved
        found.append(_only_common(groups))
    else:
        if over_solved:
            found.append(_solved_fewer(groups) or _unsolved_left_out(groups))
        else:
            found.append(_failures_counted(with_reference))
        found.append(_fewer_pairs(groups) if reference else _fewer_stored(groups))
    if reference:
        reference_name = next(iter(reference))
        found += [_paired(groups, reference_name), _few_paired_drops(groups)]
    if has_mean_power:
        found.append(_MEAN_POWER)
    if long_term:
        found += _long_term_caveats(with_reference)
    if long_term and reference:
        found.append(_shorter_drops(with_reference))
    return [caveat for caveat in found if caveat]


def _long_term_caveats(groups: Groups) -> list[Caveat]:
    """Return the pre-log of the groups' long-term rates, and all that limits those rates."""
    rows = _rows_in(groups)
    counts = {column: np.array([row.value(column) for row in rows]) for column in COUNT_COLUMNS}
    ue_antennas = np.array([row.settings["ue_antennas"] for row in rows])
    caveats = [Caveat("", sentence) for sentence in warnings_about(counts, ue_antennas)]
    least, most = (pick(pre_log(row.settings) for row in rows) for pick in (min, max))
    if least < 1:
        span = f"{least:.3g}" if least == most else f"{least:.3g} to {most:.3g}"
        caveats.append(Caveat("", f"Long-term rates include the pre-log of {span}."))
    elif any(row.settings["pilots"] for row in rows):
        sentence = "Long-term rates have no pre-log for the pilots: that needs coherence_samples."
        caveats.append(Caveat("", sentence))
    if fewer := frozenset(r for r in rows if 0 < r.value(UATF_DROPS) < r.value(ERGODIC_DROPS)):
        sentence = "The UatF rate rests on only some of the drops."
        caveats.append(Caveat("Fewer realizations", sentence, FEWER_REALIZATIONS, fewer))
    return caveats


def marks_of(caveats: Iterable[Caveat], rows: Sequence[ResultRow]) -> str:
    """Return the marks that follow the name of a group of rows."""
    marks = (caveat.mark for caveat in caveats if not caveat.rows.isdisjoint(rows))
    return "".join(dict.fromkeys(marks))


def grouped(named_rows: Iterable[tuple[str, Iterable[ResultRow]]]) -> dict[str, list[ResultRow]]:
    """Return the rows under their names, joining those that share one."""
    groups: dict[str, list[ResultRow]] = defaultdict(list)
    for name, rows in named_rows:
        groups[name].extend(rows)
    return {name: list(dict.fromkeys(rows)) for name, rows in groups.items()}


def by_scheme(rows: Iterable[ResultRow]) -> dict[str, list[ResultRow]]:
    """Return the rows grouped under the names of their schemes."""
    return grouped((printable(row.point.scheme), [row]) for row in rows)


_MEAN_POWER = Caveat(
    "",
    "The 95% interval of a mean power, or of a ratio to one, can be too narrow, since a few rare "
    "draws carry the mean: in simulations it held the truth 89 to 96% of the time, and as little "
    "as 65% for a scheme near infeasibility. The median's interval is sound.",
)


def _listing(
    short: str,
    template: str,
    texts: Sequence[str],
    findings: Mapping[ResultRow, Finding],
    mark: str = "",
) -> Caveat:
    """Return a caveat on the rows of `findings`, whose sentence lists the groups' `texts`."""
    sentence = template.format(_listed(texts, _MOST_IN_SENTENCE))
    return Caveat(short, sentence, mark, frozenset(findings), template, findings)


def _other_rules(groups: Groups) -> Caveat | None:
    """Name the groups that are not scored under the study's rules for serving and combining."""
    rows = frozenset(filter(has_other_rules, _rows_in(groups)))
    if not rows:
        return None
    names = [name for name, own in groups.items() if not rows.isdisjoint(own)]
    return Caveat(
        "All BSs serve every UE, coherently",
        f"{_listed(names, _MOST_IN_SENTENCE)}: scored under other rules than the study's, with all "
        "BSs serving every UE coherently.",
        OTHER_RULES,
        rows,
    )


def _other_network(groups: Groups) -> Caveat | None:
    """Say if one name stands for two own networks, which no setting in the legend would show."""
    if not (name := edited_network(dict.fromkeys(row.run for row in _rows_in(groups)))):
        return None
    return Caveat(
        "The runs' networks differ",
        f"The runs hold different versions of the network {printable(name)}: its code, data or "
        "parameters changed between them.",
    )


def _limit_on_average(groups: Groups) -> Caveat | None:
    """Name the groups that design whole drops. They get a mark only beside other schemes."""
    rows = frozenset(row for row in _rows_in(groups) if is_per_drop(row.record))
    if not rows:
        return None
    rule = "held to the BS power limit on average over a drop, not in each realization"
    names = [name for name, own in groups.items() if not rows.isdisjoint(own)]
    if len(names) == len(groups):
        return Caveat("", f"Each scheme is {rule}.")
    sentence = f"{_listed(names, _MOST_IN_SENTENCE)}: {rule}."
    return Caveat("BS power limit holds on average", sentence, LIMIT_ON_AVERAGE, rows)


def _one_stream(groups: Groups) -> Caveat | None:
    """Name the groups that send a single stream to UEs with several antennas."""

    def sends_one(row: ResultRow) -> bool:
        scheme = built_in_scheme(row.record)
        always = scheme is not None and scheme.streams is Streams.ONE
        return bool(always or row.settings["streams"] == 1)

    verdicts = {
        name: {sends_one(row) for row in rows if row.settings["ue_antennas"] > 1}
        for name, rows in groups.items()
    }
    names = [name for name in groups if verdicts[name] == {True}]
    at_some_points = [f"{name} at streams = 1" for name in groups if len(verdicts[name]) > 1]
    if not names and not at_some_points:
        return None
    listed = _listed(names + at_some_points, _MOST_IN_SENTENCE)
    return Caveat(
        f"One stream per UE: {_listed(names, most=3)}" if 0 < len(names) < len(groups) else "",
        f"One stream per UE: {listed}. The exact outage is that behind a fixed combiner, so the "
        "best receiver, whose SINRs and rates are shown, meets its target at least as often.",
    )


def _over_limit(groups: Groups) -> Caveat | None:
    """Say how often and how far each group exceeds the BSs' maximum power.

    There is no caveat if all are built-in schemes that are not made for rates: those are compared
    by the power that they need, so the limit is not meant to bind. The power table still shows the
    excess. A scheme that designs whole drops is judged by its mean power over each.
    """
    rows = _rows_in(groups)
    over = frozenset(row for row in rows if row.value("above_limit_when_solved") > 0)
    if not over:
        return None
    schemes = [built_in_scheme(row.record) for row in rows]  # None for a user's own
    if all(scheme and not (scheme.maximises or scheme.per_drop) for scheme in schemes):
        return None
    excesses = {name: _excess(own) for name, own in groups.items() if over.intersection(own)}
    first, *others = sorted(excesses, key=lambda name: -excesses[name].share)
    texts = [f"{first} {excesses[first].explained}"]
    texts += [f"{name} {excesses[name].brief}" for name in others]
    of_rows = {row: _excess([row]) for row in over}
    return _listing(
        "Over the BS power limit",
        "Over the BS power limit: {}. --enforce-max-power holds every scheme to it.",
        texts,
        {row: Finding(excess.share, excess.explained) for row, excess in of_rows.items()},
        OVER_LIMIT,
    )


class _Excess(NamedTuple):
    """The share of solved designs with a BS over the limit, and two phrases that give it."""

    share: float
    explained: str  # says what the numbers are
    brief: str


def _excess(rows: Sequence[ResultRow]) -> _Excess:
    """Return how often the rows' solved designs exceed the limit, and by how much on average."""
    solved = over = total_db = 0.0
    for row in rows:
        solved_here = row.value("realizations") * row.value("ok_share")
        over_here = solved_here * row.value("above_limit_when_solved")
        if solved_here > 0:  # and so not NaN
            solved += solved_here
        if over_here > 0:
            over += over_here
            total_db += over_here * row.value("mean_excess_db")
    how_often, mean_db = percent_text(over / solved), total_db / over
    how_far = f"{mean_db:.1f} dB" if mean_db >= 0.1 else "under 0.1 dB"
    explained = f"in {how_often} of solved realizations, by {how_far} on average"
    return _Excess(over / solved, explained, brief=f"in {how_often}, by {how_far}")


def _solved_fewer(groups: Groups) -> Caveat | None:
    """Name each group that solves a smaller share than another does at the same place."""
    rows = _rows_in(groups)
    findings = {
        row: Finding(best - share, f"{percent_text(share)} against {percent_text(best)}")
        for row, best in _highest_at_place(rows, "ok_share").items()
        if (share := row.value("ok_share")) < best
    }
    if not findings:
        return None
    template = (
        "Solved fewer realizations: {}. That lowers mean rates, and flatters means over the solved "
        "ones." + _pointer_to_common(rows)
    )
    texts = [
        f"{name} {'down to ' if len(groups[name]) > 1 else ''}{worst.text}"
        for name, worst in _worst_of_each(groups, findings).items()
    ]
    return _listing("Solved fewer realizations", template, texts, findings, SOLVED_FEWER)


def _unsolved_left_out(groups: Groups) -> Caveat | None:
    """Give the lowest solved share, which matters even if no scheme is behind another."""
    findings = {
        row: Finding(-share, f"solved as few as {percent_text(share)}")
        for row in _rows_in(groups)
        if 0 < (share := row.value("ok_share")) < 1
    }
    if not (worst := _worst_of_each(groups, findings)):
        return None
    name = max(sorted(worst), key=lambda name: worst[name].severity)
    template = "Results when solved leave out the hard realizations: {}."
    return _listing("", template, [f"{name} {worst[name].text}"], findings)


def _failures_counted(groups: Groups) -> Caveat | None:
    """Name the groups whose numbers suffer from crashes, time-outs or a solver's failures."""
    findings = {
        row: Finding(share, f"in {percent_text(share)}")
        for row in _rows_in(groups)
        if (share := row.value("failed_share")) > 0
    }
    if not (worst := _worst_of_each(groups, findings)):
        return None
    texts = [
        f"{name} in {'up to ' if len(groups[name]) > 1 else ''}{percent_text(finding.severity)}"
        for name, finding in worst.items()
    ]
    short = f"Failures count as unsolved: {_listed([*worst], most=3)}"
    return _listing(short, "Failures count as unsolved: {} of realizations.", texts, findings)


def _worst_of_each(groups: Groups, findings: Mapping[ResultRow, Finding]) -> dict[str, Finding]:
    """Return the most severe finding of each group that has any."""
    return {
        name: max(own, key=lambda finding: finding.severity)
        for name, rows in groups.items()
        if (own := [findings[row] for row in rows if row in findings])
    }


def _fewer_stored(groups: Groups) -> Caveat | None:
    """Give the groups' counts of realizations, if these differ."""
    rows = _rows_in(groups)
    most = max(row.value("realizations") for row in rows)
    fewer = frozenset(row for row in rows if row.value("realizations") < most)
    return _unequal_counts(groups, fewer, "realizations")


def _fewer_pairs(groups: Groups) -> Caveat | None:
    """Give the groups' counts of paired realizations, if these differ at any one place."""
    most = _highest_at_place(_rows_in(groups), PAIRS)
    fewer = frozenset(row for row in most if 0 < row.value(PAIRS) < most[row])
    return _unequal_counts(groups, fewer, PAIRS)


def _unequal_counts(groups: Groups, fewer: frozenset[ResultRow], column: str) -> Caveat | None:
    """List each group's count in `column`, as in "200 for zf; 1,000 for mrt", and mark `fewer`."""
    if not fewer:
        return None
    marked = [name for name, own in groups.items() if fewer.intersection(own)]
    unmarked = [name for name in groups if name not in marked]
    names_by_count = defaultdict(list)
    for name in marked + unmarked:  # in this order, since a long list is cut short
        names_by_count[_count_range(groups[name], column)].append(name)
    texts = [
        f"{count} for {_listed(names, most=3, separator=' / ')}"
        for count, names in names_by_count.items()
    ]
    rows = _rows_in(groups)
    most = _highest_at_place(rows, column)
    differ_at_one_place = any(row.value(column) < most[row] for row in rows)
    # --common evens out the schemes at each place, but not one place with another.
    advice = _pointer_to_common(rows) if differ_at_one_place else ""
    template = (
        "Fewer realizations: {}. Points with different counts do not rest on the same channels."
    )
    findings = {
        row: Finding(-row.value(column), f"has as few as {row.value(column):,.0f}") for row in fewer
    }
    return _listing("Fewer realizations", template + advice, texts, findings, FEWER_REALIZATIONS)


def _only_common(groups: Groups) -> Caveat:
    """Say how many realizations are common to all schemes, and of how many."""
    rows = _rows_in(groups)
    stored = [row.run.pairing.stored[row.point] for row in rows]
    count = _count_out_of_total(rows, "realizations", stored)
    return Caveat(
        "Only realizations that all schemes solved",
        f"Only the realizations that all schemes have stored and solved count: {count} per point.",
    )


def _paired(groups: Groups, reference: str) -> Caveat:
    """Say what is subtracted, and why realizations have no pair if some have none."""
    rows = _rows_in(groups)
    count = _count_out_of_total(rows, PAIRS, [int(row.value("realizations")) for row in rows])
    which = f"on the same {count} realizations"
    if any(row.value(PAIRS) < row.value("realizations") for row in rows):
        compared = rows[0].run.compared
        assert compared
        # `pairs_need` is words such as "have solved" or "have stored".
        which = f"on only the {count} realizations that both {compared.pairs_need}"
    return Caveat("", f"Each is a scheme's result minus that of {reference}, {which}.")


def _shorter_drops(groups: Groups) -> Caveat | None:
    """Mark rows with fewer realizations of a run's only drop, which pairing cannot even out."""
    longest = _highest_at_place(_rows_in(groups), DROP_LENGTH)
    if not (shorter := frozenset(row for row in longest if row.value(DROP_LENGTH) < longest[row])):
        return None
    sentence = (
        "Fewer realizations in the drop than another scheme has, so their long-term rates do not "
        "rest on the same channels. Give --common."
    )
    return Caveat("Fewer realizations", sentence, FEWER_REALIZATIONS, shorter)


def _few_paired_drops(groups: Groups) -> Caveat | None:
    if not any(0 < row.value(PAIRED_DROPS) < _ENOUGH_DROPS for row in _rows_in(groups)):
        return None
    return Caveat(
        "",
        f"With fewer than {_ENOUGH_DROPS} drops, the 95% interval of a skewed difference can be "
        "too narrow: in simulations with 10 it held the truth as little as 89% of the time.",
    )


def _pointer_to_common(rows: Sequence[ResultRow]) -> str:
    """Return the advice to use --common, if it would work."""
    if other_channels([row.run for row in rows]):  # runs with, say, two seeds share no realization
        return ""
    return " With --common, report and plot keep those that all solved."


def _highest_at_place(rows: Sequence[ResultRow], column: str) -> dict[ResultRow, float]:
    """Return, for each row, the highest value of a column among the rows at its place."""
    runs = {row.run for row in rows}
    axes = sorted(set.intersection(*(set(run.folder.manifest.axes) for run in runs)))
    places = {row: tuple(row.at[axis] for axis in axes) for row in rows}
    highest: dict[tuple[Any, ...], float] = defaultdict(float)
    for row, place in places.items():
        highest[place] = max(highest[place], row.value(column))
    return {row: highest[place] for row, place in places.items()}


def _rows_in(groups: Groups) -> list[ResultRow]:
    return [row for rows in groups.values() for row in rows]


def _count_range(rows: Sequence[ResultRow], column: str) -> str:
    """Return the range of a count over the rows, such as "200 to 1,000"."""
    return span_text([int(row.value(column)) for row in rows])


def _count_out_of_total(rows: Sequence[ResultRow], column: str, totals: Sequence[int]) -> str:
    """Return a count's range, as in "20 to 59 of 60" if any row's is below its total."""
    if [row.value(column) for row in rows] == totals:
        return _count_range(rows, column)
    up_to = "up to " if min(totals) < max(totals) else ""
    return f"{_count_range(rows, column)} of {up_to}{max(totals):,}"


def _listed(texts: Sequence[str], most: int, separator: str = "; ") -> str:
    if len(texts) <= most:
        return separator.join(texts)
    return f"{separator.join(texts[:most])} and {len(texts) - most} more"


def percent_text(share: float) -> str:
    """Return a share in percent, with enough digits that only 0 reads 0% and only 1 reads 100%.

    >>> [percent_text(share) for share in (0, 0.00004, 0.614, 0.9996, 1)]
    ['0%', '0.004%', '61.4%', '99.96%', '100%']
    """
    percent = round(100 * share, 9)
    decimals = 1
    while round(percent, decimals) in (0, 100) and percent not in (0, 100):
        decimals += 1
    return f"{percent:.{decimals}f}".removesuffix(".0") + "%"
