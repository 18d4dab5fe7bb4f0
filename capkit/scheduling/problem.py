"""The one scheduling problem behind compression, assessment and the public benchmark.

A train takes one of its kind's alternatives. An alternative is a chain of events with a least and a greatest wait
between them, and holds whose ends are offsets from events. No two trains hold a cell at once.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Later than any time. An offset of FOREVER, far beyond it, leaves no room for another hold on that side.
NEVER = 2**40
FOREVER = 2**44


class Hold(NamedTuple):
    """From event `first` plus `start` to event `last` (the same or the next) plus `end`. Its length is above 0."""

    cell: int
    first: int
    start: int
    last: int
    end: int

    def finite(self) -> Hold:
        """The part of the hold that lies within any timetable's span."""
        if self.start != -FOREVER and self.end != FOREVER:
            return self
        return self._replace(
            start=0 if self.start == -FOREVER else self.start, end=0 if self.end == FOREVER else self.end
        )


@dataclass(frozen=True)
class Alternative:
    waits: tuple[tuple[int, int], ...]  # least and greatest time from each event to the next
    holds: tuple[Hold, ...]
    leads: tuple[int, ...]  # no event happens before its lead
    tails: tuple[int, ...]  # the makespan is at least each event's time plus its tail
    weights: tuple[int, ...]  # a sum objective counts each event's time this often...
    constant: int = 0  # ...and adds this
    entry: int = 0  # when the train enters, from its first event
    label: Any = field(default=None, compare=False)

    def spread(self, event: int, other: int) -> tuple[int, int]:
        """The least and greatest time from `event` to `other`."""
        if event == other:
            return 0, 0
        between = self.waits[min(event, other) : max(event, other)]
        least, most = sum(wait[0] for wait in between), sum(wait[1] for wait in between)
        return (least, most) if event <= other else (-most, -least)

    @cached_property
    def separate_holds(self) -> tuple[Hold, ...]:
        """Parts of the holds that never overlap each other, so that a bound may add them up."""
        kept: list[Hold] = []
        on_cell: dict[int, list[Hold]] = defaultdict(list)
        for hold in sorted(self.holds, key=lambda hold: (hold.first, hold.last, hold.start)):
            for earlier in on_cell[hold.cell]:
                hold = hold._replace(start=max(hold.start, earlier.end - self.spread(earlier.last, hold.first)[0]))
            if self.least_length(hold) > 0:
                kept.append(hold)
                on_cell[hold.cell].append(hold)
        return tuple(kept)

    def least_length(self, hold: Hold) -> int:
        return self.spread(hold.first, hold.last)[0] + hold.end - hold.start


class Train(NamedTuple):
    kind: int
    first_window: tuple[int, int] = (0, NEVER)  # on its first event
    last_window: tuple[int, int] = (0, NEVER)


class Chain(NamedTuple):
    """Each train follows the one before by `least` to `most`, at its first event or at its entry.

    A train is in at most one chain of each sort. With a period, the first train's next run follows the last train.
    """

    trains: tuple[int, ...]
    least: int
    most: int
    at_entry: bool = False


@dataclass(frozen=True)
class Problem:
    """The objective is the `makespan`, the `sum` of weighted event times, or the `period` in which all repeats."""

    cells: tuple[str, ...]
    kinds: tuple[tuple[Alternative, ...], ...]
    trains: tuple[Train, ...]
    objective: str = "makespan"
    chains: tuple[Chain, ...] = ()

    @property
    def cyclic(self) -> bool:
        return self.objective == "period"

    @cached_property
    def pinned(self) -> bool:
        """Whether windows or chains tie some trains down."""
        return bool(self.chains) or any(train != Train(train.kind) for train in self.trains)

    @cached_property
    def counts(self) -> list[int]:
        """Trains of each kind."""
        return np.bincount([train.kind for train in self.trains], minlength=len(self.kinds)).tolist()

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """Of all kinds, one kind after another."""
        return [alternative for kind in self.kinds for alternative in kind]

    @cached_property
    def reach(self) -> int:
        """The farthest that a hold's start or end lies from its event."""
        holds = (hold.finite() for alternative in self.alternatives for hold in alternative.holds)
        return max((max(abs(hold.start), abs(hold.end)) for hold in holds), default=0)

    @cached_property
    def longest_needed(self) -> int:
        """If there is a timetable, an optimal one has no time, makespan or period above this.

        It is a longest path that collects the longest arc out of every event.
        """
        own = [
            max(sum(wait[0] for wait in a.waits) + 2 * self.reach * len(a.leads) for a in kind) for kind in self.kinds
        ]
        chained = sum(len(chain.trains) * (chain.least + 2 * self.reach) for chain in self.chains)
        ends = max(max(a.leads) + max(0, *a.tails) + abs(a.entry) for a in self.alternatives)
        due = max(max(train.first_window[0], train.last_window[0]) for train in self.trains)
        return 1 + due + ends + chained + sum(own[train.kind] for train in self.trains)

    @cached_property
    def unit(self) -> int:
        """The largest step that divides all the data. Without a period, some optimum has all its times on it."""
        times = [time for train in self.trains for time in (*train.first_window, *train.last_window)]
        times += [gap for chain in self.chains for gap in (chain.least, chain.most)]
        for alternative in self.alternatives:
            times += [*alternative.leads, *alternative.tails]
            times += [alternative.entry] if any(chain.at_entry for chain in self.chains) else []
            times += [limit for wait in alternative.waits for limit in wait]
            times += [offset for hold in alternative.holds for offset in (hold.start, hold.end)]
        return math.gcd(*(time for time in times if abs(time) < NEVER)) or 1

    def windows(self, train: Train, alternative: Alternative, makespan: int = NEVER) -> list[tuple[int, int]] | None:
        """The times that each event can take if the train is alone and ends by `makespan`, or None if it cannot."""
        earliest = list(alternative.leads)
        latest = [min(NEVER, makespan - tail) for tail in alternative.tails]
        for event, (low, high) in ((0, train.first_window), (-1, train.last_window)):
            earliest[event], latest[event] = max(earliest[event], low), min(latest[event], high)
        steps = list(enumerate(alternative.waits))
        for event, (least, most) in steps + steps[::-1]:
            earliest[event + 1] = max(earliest[event + 1], earliest[event] + least)
            earliest[event] = max(earliest[event], earliest[event + 1] - most)
            latest[event + 1] = min(latest[event + 1], latest[event] + most)
            latest[event] = min(latest[event], latest[event + 1] - least)
        windows = list(zip(earliest, latest, strict=True))
        return windows if all(low <= high for low, high in windows) else None


@dataclass(frozen=True)
class Solution:
    """`choices[train]` counts within the train's kind. `times[train, event]` has unused places after the last event."""

    choices: NDArray[np.int64]
    times: NDArray[np.int64]
    value: int
