"""Checks what a user's scheme returns, and turns it into an `Answer` for each realization.

A scheme returns an outcome, alone or in a pair with a dict of metrics. The outcome is an array of
beams, None if it found none, or "infeasible" if it has proved that there are none.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.traces import thinned
from jtbf_dist.own_code.caller import Fault
from jtbf_dist.status import Status

MAX_OVERSHOOT = 1e-3  # the share by which beams may exceed a cap, to be scaled back
MAX_METRICS = 100
_LARGEST_AMPLITUDE = 1e50  # anything larger counts as infinite


class Answer(NamedTuple):
    """A scheme's result for one realization."""

    status: Status
    beams: Complexes | None = None  # (BS, UE, any streams, antenna), if the status is OK
    metrics: Mapping[str, float | Reals] = {}  # an array has a value per iteration
    fault: Fault | None = None  # if the status is FAILED
    seconds: float = np.nan


class WrongReturnError(Exception):
    """A scheme returned something that it must not. `kind` groups mistakes that are alike."""

    def __init__(self, text: str, kind: str) -> None:
        super().__init__(text, kind)
        self.fault = Fault(text, kind)


def failed(fault: Fault) -> Answer:
    """Return the answer for a realization on which the scheme went wrong."""
    return Answer(Status.FAILED, fault=fault)


def split_batch(returned: Any, count: int) -> list[tuple[Any, dict[str, Any]]]:
    """Split what a batch scheme returned into an outcome and metrics for each realization."""
    outcomes, metrics = _outcome_and_metrics(returned)
    if outcomes is None or isinstance(outcomes, str):
        outcomes = [outcomes] * count
    elif not _is_sequence_of_outcomes(outcomes):
        outcomes = np.atleast_1d(_as_array(outcomes, "Return an array shaped like problem.h."))
    if len(outcomes) != count:
        raise WrongReturnError(
            f"it returned {len(outcomes)} sets of beams for {count} realizations. Return an array "
            "of shape (realization, BS, UE, antenna), like problem.h.",
            "shape",
        )
    try:
        columns = {name: _per_realization(values, count) for name, values in metrics.items()}
    except (TypeError, ValueError, RuntimeError):
        raise WrongReturnError(
            "each metric must be one number, or a number or a sequence per realization.", "metric"
        ) from None
    return [
        (
            None if _is_all_nan(outcome) else outcome,
            {name: values[row] for name, values in columns.items()},
        )
        for row, outcome in enumerate(outcomes)
    ]


def checked_answer(
    returned: Any, problem: Problem, row: int, taken_names: frozenset[str], ignores: tuple[str, ...]
) -> Answer:
    """Return the answer for one row of the problem, or raise `WrongReturnError`.

    No metric may have one of the `taken_names`. `ignores` is what the scheme declares to ignore.
    """
    outcome, metrics = _outcome_and_metrics(returned)
    if outcome is None:
        status, beams = Status.NOT_FOUND, None
    elif not isinstance(outcome, str):
        status, beams = Status.OK, _checked_beams(outcome, problem, row, ignores)
    elif outcome == "infeasible":
        status, beams = Status.INFEASIBLE, None
    else:
        raise WrongReturnError(
            f'it returned the text {str(outcome)[:100]!r}. Return beams, None or "infeasible".',
            "type",
        )
    return Answer(status, beams, _checked_metrics(metrics, taken_names))


def checked_drop(
    returned: list[Any],
    problem: Problem,
    first_row: int,
    taken_names: frozenset[str],
    ignores: tuple[str, ...],
) -> list[Answer]:
    """Like `checked_answer`, for all the rows of one drop. Any caps hold for its mean powers."""
    uncapped = replace(problem, capped=False)
    answers = [
        checked_answer(one, uncapped, row, taken_names, ignores)
        for row, one in enumerate(returned, first_row)
    ]
    if problem.capped:
        all_beams = [answer.beams for answer in answers if answer.beams is not None]
        _keep_to_caps(all_beams, problem.max_bs_power, len(answers))
    return answers


def _outcome_and_metrics(returned: Any) -> tuple[Any, Mapping[str, Any]]:
    if isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping):
        return returned
    return returned, {}


def _per_realization(metric: Any, count: int) -> Any:
    """Return a batch's metric with an entry per realization. Sequences may differ in length."""
    if isinstance(metric, list | tuple) and len(metric) == count:
        return metric
    return np.broadcast_to(metric, (count, *np.shape(metric)[1:]))


def _is_sequence_of_outcomes(value: Any) -> bool:
    """Tell a batch's outcomes, which may differ in type, from one array of all its beams."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.dtype.kind in "OU"  # objects or text
    if isinstance(value, tuple):
        return any(item is None or isinstance(item, str) for item in value)
    return isinstance(value, list)


def _is_all_nan(outcome: Any) -> bool:
    is_numeric = isinstance(outcome, np.ndarray) and outcome.dtype.kind in "fc"
    return is_numeric and bool(np.isnan(outcome).all())


def _as_array(returned: Any, remedy: str) -> Complexes:
    try:
        return np.array(returned, dtype=np.complex128)
    except (TypeError, ValueError, RuntimeError):
        kind = type(returned).__name__
        raise WrongReturnError(f"it returned a {kind}. {remedy}", "type") from None


def _checked_beams(
    returned: Any, problem: Problem, row: int, ignores: tuple[str, ...]
) -> Complexes:
    beams = _in_shape(returned, problem.beam_shape[1:])
    # (BS, UE); a NaN fails the comparison below too
    amplitude = np.abs(beams).reshape(*beams.shape[:2], -1).max(axis=2)
    if not (amplitude < _LARGEST_AMPLITUDE).all():
        bs, ue = np.argwhere(~(amplitude < _LARGEST_AMPLITUDE))[0]
        hint = f" The scheme ignores {', '.join(ignores)}, so the problem holds NaN there."
        raise WrongReturnError(
            f"the beam from BS {bs} to UE {ue} is NaN or infinite. Return None where there are "
            f"no beams.{hint if ignores else ''}",
            "NaN",
        )
    unserved = ~problem.serves[row]
    if amplitude[unserved].any():
        bs, ue = np.argwhere(amplitude * unserved)[0]
        raise WrongReturnError(
            f"BS {bs} has a beam for UE {ue}, which it does not serve. Multiply the beams by "
            f"problem.serves[...{', None' * (beams.ndim - 2)}].",
            "serves",
        )
    if problem.capped:
        _keep_to_caps([beams], problem.max_bs_power)
    return beams


def _in_shape(returned: Any, shape: tuple[int, ...]) -> Complexes:
    """Return one realization's beams in this shape, with zeros for any streams that they lack."""
    has_streams = len(shape) == 4
    wanted = f"(BS, UE, antenna) = {shape}, like problem.h"
    if has_streams:
        wanted = f"(BS, UE, stream, antenna) = {shape}, since UEs have several antennas"
    remedy = f"Return an array of shape {wanted}, alone or with a dict of metrics."
    given = beams = _as_array(returned, remedy)
    if has_streams and given.ndim == 4 and 0 < given.shape[2] < shape[2]:
        beams = np.pad(given, [(0, 0), (0, 0), (0, shape[2] - given.shape[2]), (0, 0)])
    if beams.shape != shape:
        raise WrongReturnError(f"it returned shape {given.shape}. {remedy}", "shape")
    return beams


def _keep_to_caps(all_beams: list[Complexes], max_bs_power: Reals, realizations: int = 1) -> None:
    """Scale back, in place, beams that exceed a cap by a solver's tolerance. Refuse larger ones.

    The caps are on each BS's mean power over so many realizations, of which some have these beams.
    """
    energy = sum((np.abs(beams) ** 2).sum(axis=tuple(range(1, beams.ndim))) for beams in all_beams)
    load = energy / (realizations * max_bs_power)
    # `load` is each BS's power over its cap. The 1e-9 and 1e-13 are margins for rounding.
    if load.max() > 1 + MAX_OVERSHOOT * (1 + 1e-9):
        when = " on average over a drop" if realizations > 1 else ""
        raise WrongReturnError(
            f"BS {load.argmax()} spends {load.max():.7g} times its maximum power{when}, which "
            "--enforce-max-power forbids. Keep to problem.max_bs_power, or return None.",
            "cap",
        )
    if load.max() > 1:  # one factor for all BSs, so that interference that cancels still does
        for beams in all_beams:
            beams *= (1 - 1e-13) / np.sqrt(load.max())


def _checked_metrics(
    metrics: Mapping[str, Any], taken_names: frozenset[str]
) -> dict[str, float | Reals]:
    if len(metrics) > MAX_METRICS:
        raise WrongReturnError(f"it returned over {MAX_METRICS} metrics. Return fewer.", "metric")
    numbers = {}
    for name, value in metrics.items():
        is_name = isinstance(name, str) and name.isprintable() and name.strip()
        # The tables name the ends of a confidence interval NAME_low and NAME_high.
        if not is_name or name.lower() in taken_names or name.endswith(("_low", "_high")):
            raise WrongReturnError(
                f"a metric cannot be called {name!r}: jtbf's own columns take that name, or it is "
                "no name. Choose another.",
                "metric",
            )
        numbers[name] = _checked_metric(name, value)
    return numbers


def _checked_metric(name: str, value: Any) -> float | Reals:
    """Return a metric as a number, or as its values per iteration without any NaN at the end."""
    if getattr(value, "shape", None) == ():  # a scalar of NumPy, PyTorch or the like
        value = value.item()
    if value is None or isinstance(value, Real):
        return np.nan if value is None else float(value)
    with suppress(TypeError, ValueError, RuntimeError):
        if isinstance(value, list | tuple):
            value = [np.nan if item is None else item for item in value]
        trace = np.asarray(value)
        if trace.ndim == 1 and trace.dtype.kind in "biuf":
            known = np.flatnonzero(~np.isnan(trace))
            return thinned(trace[: known[-1] + 1]).astype(np.float64) if len(known) else np.nan
    raise WrongReturnError(
        f"the metric {name!r} is a {type(value).__name__}. Make it one real number, or a sequence "
        "of real numbers with one per iteration.",
        "metric",
    )
