"""The stricter rules that a verdict should survive."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan
from capkit.core.budget import Budget
from capkit.core.limits import MOST_TRAINS
from capkit.decisions.decide.clock_face import state_of
from capkit.decisions.decide.headroom import ENOUGH, NOT_ENOUGH, Headroom, state_within, with_more_periods, worst
from capkit.decisions.planning import plan_together
from capkit.decisions.side_by_side import compress_together
from capkit.station import variations
from capkit.station.case import Case

# The counted work of each search, against that of `compress` or `plan`.
_STRESS_WORK, _HOURLY_WORK, _PLAN_WORK = 0.06, 0.2, 0.15

Stations = Mapping[str, Case]


@dataclass(frozen=True)
class StressTest:
    """Each scheme's state under a stricter rule. There are none where the rule does not suit, or time ran out."""

    name: str
    trains: int
    states: dict[str, str]
    results: dict[str, Compression] = field(default_factory=dict)


def stress_a_mix(
    peak: Stations, rooms: dict[str, Headroom], max_rate: float, headway_s: int, buffer_s: int, budget: Budget
) -> tuple[list[StressTest], dict[str, Headroom]]:
    """The tests of the greatest demand, and the rooms, since what fits under a stricter rule fits without it."""
    first, tests = next(iter(peak.values())), []
    trains, allowed_s = first.trains, round(max_rate * first.available_s, 6)
    for name, cases, buffer, time in (
        (_headway_rule(headway_s), _spaced(peak, headway_s), 0, 1 / 3),
        (f"a buffer of {buffer_s} s between trains", peak, buffer_s, 1 / 2),
    ):
        too_small = {scheme: NOT_ENOUGH for scheme, room in rooms.items() if room.rules_out(trains)}
        test = StressTest(name, trains, too_small)
        if len(too_small) < len(peak):
            test = _compressed(name, cases, allowed_s, budget.share(time, _STRESS_WORK), buffer_s=buffer)
        if test.states:
            test = replace(test, states=test.states | too_small)
            rooms = _with_timetables(rooms, test.results, test.states)
        tests.append(test)
    if first.period_s is None:
        tests.append(_hourly_test(peak, max_rate, budget.share(1, _HOURLY_WORK)))
    return tests, rooms


def stress_a_service(
    peak: Stations, rooms: dict[str, Headroom], max_rate: float, headway_s: int, buffer_s: int, budget: Budget
) -> tuple[list[StressTest], dict[str, Headroom]]:
    """As `stress_a_mix`. The buffer is part of the verdict here, and the occupation rate is one of its tests."""
    first = next(iter(peak.values()))
    trains, starts = first.trains, {name: room.result for name, room in rooms.items()}
    too_small = {name: NOT_ENOUGH for name, room in rooms.items() if room.rules_out(trains)}
    states = {}
    if not budget.expired():
        open_ = _spaced({name: case for name, case in peak.items() if name not in too_small}, headway_s)
        plans = plan_together(open_, buffer_s, budget.share(0.6, _PLAN_WORK), starts, spread=False, explain=False)
        states = {name: too_small.get(name) or state_of(plans[name], buffer_s) for name in peak}
        rooms = _with_timetables(rooms, plans, states)
    free = {name: variations.without_fixed_times(case) for name, case in peak.items()}
    rule = f"an occupation rate of at most {100 * max_rate:.4g}%"
    rated = _compressed(rule, free, round(max_rate * first.available_s, 6), budget.share(1, _HOURLY_WORK))
    both = {name: worst([state, rooms[name].state(trains)]) for name, state in rated.states.items()}
    return [StressTest(_headway_rule(headway_s), trains, states), replace(rated, states=both)], rooms


def _with_timetables(
    rooms: dict[str, Headroom], results: Mapping[str, Compression | Plan], states: Mapping[str, str]
) -> dict[str, Headroom]:
    return {
        name: room.with_timetable(results[name]) if states[name] == ENOUGH else room for name, room in rooms.items()
    }


def _headway_rule(headway_s: int) -> str:
    return f"a headway of {headway_s} s on the open line"


def _spaced(stations: Stations, headway_s: int) -> dict[str, Case]:
    def spaced(case: Case) -> Case:
        longer = {border.name for border in case.borders if border.headway_s > headway_s}
        return case.with_border_headway(headway_s, [name for name in case.border_names if name not in longer])

    return {name: spaced(case) for name, case in stations.items()}


def _compressed(name: str, stations: Stations, allowed_s: float, budget: Budget, **options: Any) -> StressTest:
    trains = next(iter(stations.values())).trains
    if budget.expired():
        return StressTest(name, trains, {})
    found = compress_together(list(stations.values()), budget.share(0.9), **options)
    results = {scheme: with_more_periods(own, allowed_s, budget) for scheme, own in zip(stations, found, strict=True)}
    states = {scheme: state_within(result, allowed_s) for scheme, result in results.items()}
    return StressTest(name, trains, states, results)


def _hourly_test(peak: Stations, max_rate: float, budget: Budget) -> StressTest:
    name, first = "a repeating hourly pattern", next(iter(peak.values()))
    hourly = math.ceil(first.trains / first.operating_hours - 1e-9)
    types = ((case, case.type_by_name[t.type]) for case in peak.values() for t in case.traffic if t.count)
    stays = any(case.is_standing(kind) for case, kind in types)
    if stays or hourly > MOST_TRAINS:
        return StressTest(name, hourly, {})
    hour = {scheme: replace(variations.with_trains(case, hourly), operating_hours=1) for scheme, case in peak.items()}
    return _compressed(name, hour, round(max_rate * 3600, 6), budget, cyclic=True)
