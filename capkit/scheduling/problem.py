"""The one problem behind every study of a station.

A train takes one path through the layers of its kind. No two trains hold a cell at once, and every rule is kept.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.scheduling.layers import Layers, layers_of
from capkit.scheduling.paths import FOREVER, NEVER, Alternative, Hold

__all__ = ["FOREVER", "NEVER", "Alternative", "Hold"]


class Train(NamedTuple):
    kind: int
    first_window: tuple[int, int] = (0, NEVER)  # on its first event
    last_window: tuple[int, int] = (0, NEVER)


class Chain(NamedTuple):
    """Each train follows the one before by `least` to `most`, at its first event or at its entry.

    It is short for so many rules, in a form that bounds can use. A train is in at most one chain of each sort.
    With a period, and not `at_entry`, the first train's next run follows the last train.
    """

    trains: tuple[int, ...]
    least: int
    most: int
    at_entry: bool = False


class Event(NamedTuple):
    """One movement of one train. Its `slot` is its place in the train, unless portions may move in several orders."""

    train: int
    slot: int = 0


CLOCK = Event(-1)  # the moment 0


class Rule(NamedTuple):
    """Some one of `others` comes `least` to `most` after `event`. An event does not follow itself."""

    event: Event
    others: tuple[Event, ...]
    least: int
    most: int
    laps: int = 0  # whole periods that are added to the other's time
    wraps: bool = False  # it may come any number of periods sooner or later. With no period, whole hours later
    at_entry: bool = False  # both are timed where they cross the border
    source: Any = None  # the row of the case that asks for it


class Service(NamedTuple):
    """Trains of one kind that run at intervals. The search moves them together, as well as one by one."""

    trains: tuple[int, ...]
    every: int
    is_rigid: bool  # whether their first events are exactly that far apart
    same_dwell: bool = False
    one_platform: bool = False


def in_turn(events: Sequence[Event], least: int, most: int, repeats: bool) -> Iterator[Rule]:
    for ahead, behind in pairwise(events):
        yield Rule(ahead, (behind,), least, most)
    if repeats:
        yield Rule(events[-1], (events[0],), least, most, laps=1)


@dataclass(frozen=True)
class Problem:
    """The objective is the `makespan`, the `sum` of weighted event times, the `period` in which all repeats, or the
    `buffer` between all trains in a given period.

    A kind is `Layers`, or its paths one by one. Bounds and exact models leave out `rules`, which only relaxes.
    """

    cells: tuple[str, ...]
    kinds: tuple[Sequence[Alternative], ...]
    trains: tuple[Train, ...]
    objective: str = "makespan"
    chains: tuple[Chain, ...] = ()
    rules: tuple[Rule, ...] = ()
    services: tuple[Service, ...] = ()
    borders: frozenset[int] = frozenset()  # the cells that keep no buffer
    period: int = 0  # for a buffer
    periods: int = 1  # in which tracks come round. `trains` has those of each in turn, and rules name the first's
    step: int = 1  # every time is a multiple of it
    origins: tuple[int, ...] = ()  # by kind, where some are pieces of the kinds of another problem

    @property
    def cyclic(self) -> bool:
        return self.objective in ("period", "buffer")

    @property
    def trains_a_period(self) -> int:
        return len(self.trains) // self.periods

    @property
    def pinned(self) -> bool:
        """Whether some trains are tied to a time, or to each other."""
        return bool(self.all_rules) or self.periods > 1

    @cached_property
    def all_rules(self) -> list[Rule]:
        """With the windows and the chains spelt out."""
        found = list(self.rules)
        for number, train in enumerate(self.trains):
            if train.first_window != (0, NEVER):
                found.append(Rule(CLOCK, (Event(number),), *train.first_window))
            if train.last_window != (0, NEVER):
                found.append(Rule(CLOCK, (Event(number, len(self.layers[train.kind].stays)),), *train.last_window))
        for chain in self.chains:
            events = [Event(train) for train in chain.trains]
            links = in_turn(events, chain.least, chain.most, self.cyclic and not chain.at_entry)
            found += [rule._replace(at_entry=chain.at_entry) for rule in links]
        return found

    @cached_property
    def period_range(self) -> tuple[int, int]:
        """The least and the greatest period that the intervals of regular services add up to."""
        rings = [(len(chain.trains), chain.least, chain.most) for chain in self.chains if not chain.at_entry]
        sizes = Counter(id(rule.source) for rule in self.rules if not rule.wraps)
        rings += [(sizes[id(rule.source)], rule.least, rule.most) for rule in self.rules if rule.laps]
        least = max([1, *(trains * least for trains, least, _ in rings)])
        return least, min([NEVER, *(trains * most for trains, _, most in rings)])

    @cached_property
    def layers(self) -> list[Layers]:
        """By kind."""
        return [layers_of(kind) for kind in self.kinds]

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
        return max((abs(offset) for kind in self.layers for offset in kind.offsets if abs(offset) < NEVER), default=0)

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
        times = [gap for rule in self.all_rules for gap in (rule.least, rule.most)]
        for kind in self.layers:
            times += kind.offsets | kind.limits
            if any(chain.at_entry for chain in self.chains):
                times += [move.entry for move in kind.moves[0]]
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
