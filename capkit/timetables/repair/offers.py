"""The ways and times that the rules of a repair leave to each event."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from capkit.core.errors import InputError, require_whole
from capkit.core.limits import MOST_SECONDS
from capkit.scheduling.builder import Builder
from capkit.station.case import Case
from capkit.timetables.repair.lanes import Lane
from capkit.timetables.repair.outlines import Chain
from capkit.timetables.repair.packed import ALWAYS, WAY, Ints, Records
from capkit.timetables.repair.works import Works

_MOST_STEPS = 300
_REROUTE = 20  # in throat cells: a booked route is kept before a shorter one is sought


@dataclass(frozen=True)
class Rules:
    """What may change. Trains in `kept` keep the tracks and routes that they name, and those in `fixed` must run.

    `whole` moves a train as one, and counts that once. With `as_timed` nothing moves, and any dwell is taken.
    """

    max_shift_s: int = 0
    step_s: int = 1
    buffer_s: int = 0
    period_s: int | None = None
    change_s: int = 0
    kept: Collection[str] = frozenset()
    fixed: Collection[str] = frozenset()
    whole: bool = False
    as_timed: bool = False
    safety_s: int = 0
    periods: int = 1  # in each `period_s`, in all of which the trains have the same times


def checked_steps(max_shift_s: int, step_s: int, step_name: str) -> tuple[int, int]:
    """The greatest shift that is a whole number of steps, and the step."""
    step_s = require_whole(step_name, step_s, 1, MOST_SECONDS)
    steps = require_whole("max_shift_s", max_shift_s, most=MOST_SECONDS) // step_s
    if max_shift_s and not steps:
        raise InputError(f"max_shift_s is {max_shift_s}, which is less than one {step_name} of {step_s}.")
    if steps > _MOST_STEPS:
        raise InputError(f"max_shift_s is {steps:,} times {step_name}, but may be {_MOST_STEPS}. Take longer steps.")
    return steps * step_s, step_s


class Offer:
    """The lanes as ways, to be fitted to each train."""

    def __init__(
        self, case: Case, lanes: list[Lane], shapes: list[int], marks: Records, rules: Rules, builder: Builder
    ) -> None:
        self.case, self.rules = case, rules
        self.works = Works(case, lanes, builder.cells, rules.buffer_s, rules.step_s)
        self.columns = 2 * rules.max_shift_s // rules.step_s + 1
        self.ways = np.zeros(len(lanes), WAY)
        self.route = np.array([lane.route for lane in lanes], object)
        self.track = np.array([lane.track for lane in lanes], object)
        self.lag = np.array([lane.lag for lane in lanes], np.int64)
        for name, values in {
            "lane": range(len(lanes)),
            "shape": shapes,
            "source": [lane.move.source for lane in lanes],
            "target": [lane.move.target for lane in lanes],
            "least": [lane.before.least for lane in lanes],
            "most": [lane.before.most for lane in lanes],
            "shunt": [lane.leg.shunts for lane in lanes],
            "entry": [lane.move.entry for lane in lanes],
            "detour": [
                min(_REROUTE - 1, len(lane.holds) + (lane.after.label.segments[0] if lane.track else 0))
                for lane in lanes
            ],
        }.items():
            self.ways[name] = list(values)
        self.ways["detour"] += _REROUTE * np.array([route in case.calling_on for route in self.route], bool)
        # How long before and after its event each lane holds anything.
        self.lead = np.array([max([0, *(-hold.start for hold in lane.holds)]) for lane in lanes], np.int64)
        self.lead = np.maximum(self.lead, -marks["start"].min(axis=1, initial=0))
        self.tail = np.array([max([0, *(hold.end for hold in lane.holds)]) for lane in lanes], np.int64)
        self.tail = np.maximum(self.tail, marks["end"].max(axis=1, initial=0))
        # The rule that no hold starts before 0 is not for spacers, nor for a train that is there from the start.
        starts = ([hold.start for hold in lane.holds if hold.cell not in builder.spacers] for lane in lanes)
        self.earliest = np.array([-min([0, *own]) for own in starts], np.int64)
        on_tracks = -marks["start"].min(axis=1, initial=0)
        self.earliest = np.maximum(self.earliest, np.where(on_tracks < ALWAYS, on_tracks, 0))

    def to(self, chain: Chain, layers: list[Ints]) -> tuple[list[tuple[int, Records]], list[str]]:
        """The base and the ways of each of the train's events, and the closures that narrow them."""
        rules, times_s = self.rules, [chain.time_s(event) for event in range(len(layers))]
        bases, offered = self._to_events(chain, layers, rules.kept)
        if rules.as_timed:
            _take_any_dwell(offered, times_s)
        clear, closures = self.works.around(bases, offered)
        if rules.as_timed and not _fits(clear, times_s):
            clear = offered  # it meets the works whatever it takes, and the checker will say so
        elif len(offered[0]) and not len(clear[0]) and any(name in rules.fixed for name in chain.names):
            # The works leave it its times, but not its tracks.
            clear, closures = self.works.around(*self._to_events(chain, layers, ()))
        return list(zip(bases, clear, strict=True)), closures

    def _to_events(self, chain: Chain, layers: list[Ints], kept: Collection[str]) -> tuple[list[int], list[Records]]:
        bases: list[int] = []
        offered = []
        for event, lanes in enumerate(layers):
            base, ways = self._to_event(chain, event, lanes, bases[-1] if event else 0, kept)
            bases.append(base)
            offered.append(ways)
        return bases, offered

    def _to_event(
        self, chain: Chain, event: int, lanes: Ints, base_before: int, kept: Collection[str]
    ) -> tuple[int, Records]:
        rules, ways, time_s, route = self.rules, self.ways[lanes], chain.time_s(event), chain.route(event)
        left, reached = chain.leaves[event], chain.reaches[event]
        name = chain.rows[next(row for row in (left, reached) if row is not None)].train
        usable = np.ones(len(lanes), bool)
        for row in (chain.rows[row] for row in (chain.stops[event] if event < len(chain.stops) else ())):
            elsewhere = (self.track[lanes] != row.track) & bool(row.track)
            ways["change"] += elsewhere
            usable &= ~elsewhere | (row.train not in kept)
        if route:
            ways["detour"] = np.where(self.route[lanes] == route, 0, ways["detour"] + _REROUTE)
            usable &= (ways["detour"] == 0) | (name not in kept)
        if chain.outline.legs[event].is_half and reached is not None:
            arriving = chain.rows[reached]
            slack_s = self.case.type_by_name[arriving.type].stops[chain.outline.legs[event].place].slack_s
            ways["most"] = np.maximum(ways["least"], arriving.run_in_s) if slack_s is None else ways["least"] + slack_s
        shift_s = 0 if name in rules.fixed else rules.max_shift_s
        off_grid = self._off_grid(ways, base_before - time_s) if event and shift_s else 0
        base = time_s - rules.max_shift_s + (rules.max_shift_s + off_grid) % rules.step_s
        earliest, latest = np.full(len(lanes), time_s - shift_s), np.full(len(lanes), time_s + shift_s)
        if left is not None and reached is not None:
            ways["due"] = chain.rows[reached].arrival_s - self.lag[lanes]
            if not rules.as_timed:
                earliest = np.maximum(earliest, ways["due"] - shift_s)
                latest = np.minimum(latest, ways["due"] + shift_s)
            usable &= (ways["due"] == time_s) | (not rules.whole)
        if rules.whole and event:
            wait = time_s - chain.time_s(event - 1)
            usable &= (ways["least"] <= wait) & (wait <= ways["most"])
            ways["least"] = ways["most"] = wait
        if rules.period_s and not rules.as_timed:
            usable &= np.maximum(self.lead[lanes], self.tail[lanes]) < ALWAYS
        elif not rules.as_timed:
            # A train that is booked just after midnight is not at fault, but no other is moved across it.
            floor, booked = self.earliest[lanes], (ways["change"] == 0) & ((ways["detour"] == 0) | (not route))
            is_early = time_s < floor[booked if booked.any() else slice(None)].min(initial=ALWAYS)
            earliest = np.maximum(earliest, np.minimum(floor, time_s) if is_early else floor)
        ways["low"], ways["high"] = -((base - earliest) // rules.step_s), (latest - base) // rules.step_s
        return base, ways[usable & (ways["low"] <= ways["high"])]

    def _off_grid(self, ways: Records, base_before: int) -> int:
        """Where no whole steps bring a dwell within its limits, the steps count from the nearest dwell that is."""
        step_s, least, most = self.rules.step_s, ways["least"], ways["most"]
        if self.rules.whole or not len(ways) or ((-base_before - least) % step_s <= most - least).any():
            return 0
        misses = (np.concatenate([least, most]) + base_before + step_s // 2) % step_s - step_s // 2
        return int(misses[np.abs(misses).argmin()])


def _fits(layers: list[Records], times_s: list[int]) -> bool:
    """Whether some ways keep the limits of all the waits."""
    reached = layers[0]["target"]
    for ways, wait in zip(layers[1:], np.diff(times_s), strict=True):
        reached = ways["target"][np.isin(ways["source"], reached) & (ways["least"] <= wait) & (wait <= ways["most"])]
    return len(reached) > 0


def _take_any_dwell(layers: list[Records], times_s: list[int]) -> None:
    """Lift the limits of the waits, unless some ways keep them all."""
    if not _fits(layers, times_s):
        for ways, wait in zip(layers[1:], np.diff(times_s), strict=True):
            ways["least"] = ways["most"] = wait
