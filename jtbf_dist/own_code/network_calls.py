"""Calls a user's network function once for each drop, in a child process, the "sandbox".

A *drop* is the consecutive realizations that share positions and gains. `NetworkCall.run` runs in
the child, and `call_network` in its parent.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.network.random_streams import Purpose
from jtbf_dist.own_code.caller import Caller, Fault, Reply
from jtbf_dist.own_code.network_results import Arrays, Form, WrongDropError, joined, read_drop
from jtbf_dist.own_code.sandbox import ChildDiedError, Sandbox

# Setting a time limit takes longer than a quick call, so calls share one for this part of it.
_SHARED_LIMIT = 0.01
_SHOWN_LETTERS = 1000  # of what a function printed before it failed


@dataclass(frozen=True)
class NetworkDraw:
    """What an own network is given. It returns a dict of arrays for this one drop.

    The keys are `bs_xy_m` and `ue_xy_m`; or `gain`; or `channel_cov`; or `h`, with `true_h` and
    `error_std` or `error_cov` if it likes. It may add `serves` and `pilot`. All are over a noise
    of 1, and only `h` and `true_h` lead with the drop's realizations. With several
    `ue_antennas`, they are (realization, BS, UE, UE antenna, antenna).
    """

    rng: np.random.Generator  # depends on the run's seed and the drop alone
    drop: int = 0  # its number
    realizations: int = 1  # how many it holds
    nt: int = 4  # antennas per BS
    ue_antennas: int = 1  # per UE


@dataclass(frozen=True)
class NetworkCall:
    """The request for some drops. Its one reply is their `Arrays`, or a `Fault`."""

    name: str  # the network's, for messages
    attribute: str | None  # the function's name in its file; None if it was pickled
    arguments: dict[str, Any]  # its parameters
    realizations: int  # in each drop
    ue_antennas: int
    pilots: int | None  # how many a UE can choose from
    time_limit_s: float
    form: Form | None = None  # what every drop must look like; None: as the first does
    seed: int = 0
    drops: range = range(1)
    nt: int = 1

    @property
    def sizes(self) -> dict[str, int]:
        """The sizes of the axes that the function does not choose, as `read_drop` takes them."""
        sizes = {"realization": self.realizations, "antenna": self.nt, "xy": 2}
        return sizes | ({"UE antenna": self.ue_antennas} if self.ue_antennas > 1 else {})

    def run(self, caller: Caller, reply: Reply) -> None:
        function = partial(caller.unpacked.function(self.attribute), **self.arguments)
        form, results = self.form, list[Arrays]()
        try:
            for returned in self._results(caller, function):
                arrays, form = read_drop(returned, form, self.sizes)
                results.append(arrays)
        except WrongDropError as wrong:
            reply(Fault(f"in drop {self.drops[len(results)]}, {wrong}"))
        except (Exception, SystemExit) as error:
            subject = f"in drop {self.drops[len(results)]}, it"
            reply(caller.explain_call(error, subject, "draw", NetworkDraw))
        else:
            reply(self._joined(results))

    def _results(self, caller: Caller, function: Callable[[NetworkDraw], Any]) -> Iterator[Any]:
        """Yield what the function returns for each drop."""
        pending = list(reversed(self.drops))
        while pending:
            with caller.time_limit((1 + _SHARED_LIMIT) * self.time_limit_s):
                renew_at_s = time.perf_counter() + _SHARED_LIMIT * self.time_limit_s
                yield function(self._draw(pending.pop()))
                while pending and time.perf_counter() < renew_at_s:
                    yield function(self._draw(pending.pop()))

    def _draw(self, drop: int) -> NetworkDraw:
        seeds = np.random.SeedSequence(self.seed, spawn_key=(Purpose.OWN_NETWORK, drop))
        rng = np.random.default_rng(seeds)
        return NetworkDraw(rng, drop, self.realizations, self.nt, self.ue_antennas)

    def _joined(self, results: list[Arrays]) -> Arrays | Fault:
        try:
            return joined(results, self.drops, self.pilots)
        except InputError as error:
            return Fault(str(error))


def call_network(call: NetworkCall, sandbox: Sandbox) -> Arrays:
    """Return the checked arrays of the call's drops. An `InputError` names any drop at fault."""
    replies: list[Arrays | Fault] = []
    sandbox.load(call.attribute)
    try:
        sandbox.run(call, replies.append)
    except ChildDiedError as died:
        if len(call.drops) == 1:
            replies = [Fault(f"in drop {call.drops[0]}, {died.fault.text}")]
        else:  # calling them one by one finds the drop at fault, unless it was killed from outside
            ones = [call_network(replace(call, drops=range(d, d + 1)), sandbox) for d in call.drops]
            replies = [{key: np.concatenate([one[key] for one in ones]) for key in ones[0]}]
    (reply,) = replies
    if isinstance(reply, Fault):
        error = InputError(f"The network {call.name} failed: {reply.text}")
        if printed := sandbox.take_printed()[-_SHOWN_LETTERS:].rstrip():
            error.add_note(f"It printed:\n{printed}")
        raise error
    return reply
