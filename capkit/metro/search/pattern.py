"""A terminal as arrays, a pattern of its trains, and the shortest period of one pattern.

Times are fractions of the period. A pattern that fits one period then fits every longer one unchanged, so a proof
that nothing fits a period is a bound.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from capkit.core.arrays import Ints
from capkit.core.knock_on import Floats
from capkit.metro.case import EVENTS, TIMETABLE_COLUMNS, TURN, Rules, Terminal
from capkit.scheduling.precedence import longest_paths

APART_S = 0.001  # Events that conflict or share a platform never coincide, so that their order is never in doubt.
UNLISTED = -1e18  # The interval of a pair that does not conflict: still negative with any margin added.
_TICKS_A_SECOND = 1_000_000
_NOISE_S = 1e-8  # by which an arc may fall short, so that rounding error makes no cycle too long


class Problem:
    """Services and platforms by index. Trains are numbered service by service, in the order that they leave."""

    def __init__(self, case: Terminal, rules: Rules) -> None:
        self.case, self.rules = case, rules
        self.count = np.array([service.per_period for service in case.services], dtype=np.int64)
        self.late_s = np.array([rules.necessity * service.late_s for service in case.services])
        self.early_s = np.array([rules.necessity * service.early_s for service in case.services])

        # By service and platform: from an arrival to the departure, without margins.
        turns = [case.intervals.get((("arrival", p), ("departure", p)), UNLISTED) for p in case.platforms]
        self.turn_s = np.array([[s.min_turn_s if v == TURN else v for v in turns] for s in case.services], dtype=float)

        # By first event, its platform, second event and its platform. Turns are in `turn_s`.
        listed = [case.intervals.get(pair, UNLISTED) for pair in product(case.moves, case.moves)]
        interval_s = np.array([UNLISTED if v == TURN else v for v in listed], dtype=float)
        self.interval_s = interval_s.reshape(2, len(case.platforms), 2, -1)

        # By train: the service that it leaves as.
        self.home: Ints = np.repeat(np.arange(len(self.count)), self.count)
        # By service: its first train.
        self.first = np.cumsum(self.count) - self.count
        # By train: how far it runs behind its service's first train, when headways are even.
        self.phase = (np.arange(len(self.home)) - self.first[self.home]) / self.count[self.home]

        # By service: the last one before it that differs only in name, or -1.
        self.twin = twins(list(zip(self.count, self.late_s, self.early_s, map(tuple, self.turn_s), strict=True)))

    def gaps_s(self, platform: Ints, event: Ints, home: Ints, service: Ints) -> Floats:
        """The least time from each event to each other, 0 where they may coincide. `platform` is by service."""
        at = platform[home]
        gap = self.interval_s[event[:, None], at[:, None], event, at]
        together = home[:, None] == home
        gap = np.where(together & (event[:, None] < event), self.turn_s[home, at], gap)
        gap = gap + self.late_s[service][:, None] + self.early_s[service]
        return np.where(together | (gap >= 0) | (gap.T >= 0), np.maximum(gap, APART_S), 0.0)


def twins(keys: list[object]) -> Ints:
    """For each, the place of the last one before it that is equal, or -1."""
    return np.array([max((j for j in range(k) if keys[j] == key), default=-1) for k, key in enumerate(keys)])


@dataclass(frozen=True, eq=False)
class Pattern:
    """On a platform, times rise from the first train's arrival to the last one's departure, within one period."""

    period_s: float
    platform: Ints  # by service
    feeder: Ints  # by train: the service that it arrives as
    times: Floats  # by event and train, in periods

    def repeated(self, problem: Problem, copies: int) -> Pattern:
        """This pattern of `problem` run several times over, as one period."""
        order = np.argsort(np.tile(problem.home, copies), kind="stable")
        times = np.hstack([(self.times + copy) / copies for copy in range(copies)])
        return Pattern(self.period_s * copies, self.platform, np.tile(self.feeder, copies)[order], times[:, order])


def serial_pattern(problem: Problem) -> Pattern:
    """A pattern that always exists, however long: each service runs evenly, just behind the one before."""
    services = len(problem.count)
    step = 1 / (2 * services * int(np.lcm.outer(problem.count, problem.count).max()))
    arrivals = problem.phase + 2 * step * problem.home
    return shortest(problem, Pattern(np.inf, np.arange(services), problem.home, np.array([arrivals, arrivals + step])))


def shortest(problem: Problem, pattern: Pattern) -> Pattern:
    """The pattern at its shortest period, with its platforms and the order of conflicting events kept."""
    arcs = _Arcs(problem, pattern)
    laps = arcs.laps + arcs.phase[arcs.second] - arcs.phase[arcs.first]
    period_s = APART_S
    # Raise the period to that of a cycle that does not fit, until all do.
    while True:
        starts, cycle = arcs.longest_paths(arcs.gap_s - laps * period_s - _NOISE_S)
        if not len(cycle):
            break
        if laps[cycle].sum() < 1e-9:
            return replace(pattern, period_s=np.inf)
        period_s = max(arcs.gap_s[cycle].sum() / laps[cycle].sum(), period_s * (1 + 1e-14))
    times = (starts / period_s + arcs.phase).reshape(2, -1)
    return replace(pattern, period_s=float(period_s), times=times - np.floor(times[0, problem.first])[problem.home])


def written(problem: Problem, pattern: Pattern) -> tuple[float, pd.DataFrame]:
    """The period and the timetable in whole microseconds, with every interval kept in full after rounding."""
    arcs = _Arcs(problem, pattern)
    gaps = np.ceil(arcs.gap_s * _TICKS_A_SECOND - 1e-3)
    period, extra = np.ceil(pattern.period_s * _TICKS_A_SECOND - 1e-3), 1
    while True:
        phase = np.round(arcs.phase * period)
        lengths = gaps - arcs.laps * period - phase[arcs.second] + phase[arcs.first]
        starts, cycle = arcs.longest_paths(lengths)
        if not len(cycle):
            break
        period, extra = period + extra, 2 * extra
    ticks = starts + phase
    ticks = (ticks - ticks[0]) % period
    case = problem.case
    rows = [
        (case.services[service].name, EVENTS[event], case.platforms[pattern.platform[home]], tick / _TICKS_A_SECOND)
        for service, event, home, tick in zip(arcs.service, arcs.event, arcs.home, ticks, strict=True)
    ]
    timetable = pd.DataFrame(rows, columns=TIMETABLE_COLUMNS).sort_values("time_s", kind="stable", ignore_index=True)
    return float(period / _TICKS_A_SECOND), timetable


class _Arcs:
    """A pattern's order: `second`, `laps` periods on, comes at least `gap_s` after `first`.

    An event's time is that of its `node` plus `phase` periods. Evenly spaced events share a node.
    """

    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        times = pattern.times.ravel()
        self.event = np.repeat([0, 1], len(problem.home))
        self.home = np.tile(problem.home, 2)
        self.service = np.concatenate([pattern.feeder, problem.home])
        self.node = np.arange(len(times))
        self.phase = np.zeros(len(times))
        if problem.rules.even:
            _, leader, chain = np.unique(2 * self.service + self.event, return_index=True, return_inverse=True)
            self.node = leader[chain]
            count = problem.count[self.service]
            self.phase = np.round((times - times[self.node]) * count) / count
        gaps = problem.gaps_s(pattern.platform, self.event, self.home, self.service)
        self.first, self.second = np.nonzero(gaps)
        self.gap_s = gaps[self.first, self.second]
        self.laps = np.floor(times[self.first] - times[self.second]) + 1

    def longest_paths(self, lengths: Floats) -> tuple[Floats, Ints]:
        """Each event's least time but for its phase, and the arcs of a cycle of positive length, if there is one."""
        starts = np.zeros(len(self.node))
        cycle = longest_paths(self.node[self.first], self.node[self.second], lengths, starts)  # type: ignore[arg-type]
        return starts[self.node], cycle
