"""Choose tracks and routes for trains whose times are fixed."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable, require_choice, require_whole
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import coming_round
from capkit.station.case import Case, Stop
from capkit.station.checker import Violation, require_valid, violations
from capkit.station.formations.links import connected, links
from capkit.station.holds import Held, Row, collisions, rows_by_train
from capkit.station.paths import Step
from capkit.station.wording.clashes import clashing_pairs
from capkit.timetables.bookings import Booked, Layout, LeftOut, left_out_table, read_booked
from capkit.timetables.given import Timetable, with_mix
from capkit.timetables.platform.answer import RULES, Platforming
from capkit.timetables.platform.model import Found, GoalOf, minimise, value_of
from capkit.timetables.platform.placings import Placings, placings
from capkit.timetables.platform.rules import Goals, checked_costs
from capkit.timetables.repair.building import Repairing, build
from capkit.timetables.repair.offers import Rules, checked_steps
from capkit.timetables.repair.packed import Ints, Plan, running, seconds, times
from capkit.timetables.repair.search.ejection import settle
from capkit.timetables.repair.search.placing import make_room
from capkit.timetables.repair.solve import compile_kernels, solve

_MOST_POINTS = 10
_OF_THE_WHOLE_DAY = ("balanced", "compact")


def platform(
    case: Case | str | Path,
    timetable: Timetable,
    *,
    rule: str = "route-cost",
    keep: bool = False,
    front: bool = False,
    track_costs: Mapping[Any, int] | None = None,
    route_costs: Mapping[str, int] | None = None,
    safety_s: int = 0,
    max_shift_s: int = 0,
    shift_step_s: int = 60,
    scheme: str | None = None,
    release: str | None = None,
    buffer_s: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Platforming:
    """Give each train a track and routes at its given times, the best by `rule`.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        timetable: A table, or its file. Routes and tracks may be empty.
        rule: "route-cost", "track-cost", "balanced", "compact", "least-interference", "most-parallel", "most-used" or
            "shortest-route".
        keep: Whether the tracks and routes that the timetable names stay.
        front: Whether to trade track cost against route cost as well.
        track_costs: By track, or by type and track. By default, the number of types that may use the track.
        route_costs: By route. By default, the number of throat cells that it locks.
        safety_s: The least time from a departure to the next arrival on its track.
        max_shift_s: Where not all trains fit, they move by up to this either way, as little as possible in all. The
            fewest that still do not fit are dropped.
        shift_step_s: The steps in which they move.
        scheme: By default the first that has all the timetable's routes.
        release: "sectional" or "route". By default the case's.
        buffer_s: The least time between two trains' holds of a cell.
        time_limit: Seconds to work for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of all random choices.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    require_choice("rule", rule, RULES)
    for name, flag in (("keep", keep), ("front", front)):
        if not isinstance(flag, bool):
            raise InputError(f"{name} is {flag!r}, but must be True or False.")
    safety_s = require_whole("safety_s", safety_s, most=MOST_SECONDS)
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    max_shift_s, step_s = checked_steps(max_shift_s, shift_step_s, "shift_step_s")
    booked = read_booked(case, timetable, scheme, release)
    booked = booked.without(_unplaced(booked, keep))
    station, period = booked.case, booked.period_s(None)
    costs = (
        checked_costs("track_costs", track_costs, [*station.tracks, *product(station.type_by_name, station.tracks)]),
        checked_costs("route_costs", route_costs, list(station.route_by_name)),
    )
    budget = Budget(time_limit, seed, effort, workers)
    bare, kept = with_mix(station, {}), set(booked.rows["train"] if keep else ())
    rules = Rules(max_shift_s, step_s, buffer_s, period, kept=kept, whole=True, safety_s=safety_s)
    repairing = build(bare, booked.rows, rules)
    day, gate = repairing.day, {"buffer_s": buffer_s, "period_s": period, "from_zero": False}
    compile_kernels(day)
    budget.restart()
    with Progress("Placing", progress) as bar:
        plan, least_dropped, least_shift_s = solve(day, rules.period_s, budget.share(0.6), bar, tidy=False)
    dropped = [name for train in np.flatnonzero(~running(day, plan)) for name in repairing.chains[train].names]
    shift_s = int(seconds(day, plan).sum())
    options, choice = placings(repairing, plan)
    goals, points, found = Goals(station, options, *costs), [], Found(choice, 0, 0)
    with Progress("Choosing tracks", progress) as bar, budget.catching_interrupt():
        if len(choice):
            part, is_local = budget.share(0.4 if front else 1), rule not in _OF_THE_WHOLE_DAY
            found = Found(choice, value_of(goals.of(rule), options, choice), 0)
            found = minimise(options, goals.of(rule), choice, part, bar, is_local=is_local)
        if front and not dropped and not shift_s:
            points = _front(options, goals.track_cost, goals.route_cost, found.choice, budget, bar)
    measure, value, bound = (
        ("dropped", len(dropped), least_dropped)
        if dropped
        else ("shift", shift_s, least_shift_s)
        if shift_s
        else (rule, found.value, found.bound)
    )

    def checked(chosen: Ints) -> pd.DataFrame:
        table = repairing.timetable(options.plan(chosen, plan.column))
        require_valid(bare, table, **gate)
        for fault in _too_soon(table, safety_s, period):
            raise RejectedTimetable(fault.message)
        return table

    notes = []
    if measure != rule and max_shift_s:
        notes.append(f"The proof is for trains that shift whole, in steps of {step_s} s, by up to {max_shift_s} s.")
    elif measure != rule:
        notes.append("The proof is for the given times. With small shifts, more trains may fit.")
    if dropped and day.level.any():
        notes.append("The least important trains are dropped first, and the bound keeps to that.")
    if dropped and station.closures:
        notes.append("No train may hold a closed cell. A repair says which are dropped for the works.")
    if period and bound:
        notes.append(f"The bound holds if {coming_round(1)}.")
    if measure != rule and not bound:
        notes.append("It is not proven that the trains do not fit as they are. Allow more time.")
    if front and not points:
        notes.append("There is no front, since not all trains run at their given times.")
    on_time = _on_time(repairing, options.plan(found.choice, plan.column))
    shifts = np.where(running(day, plan), (times(day, plan) - day.events["given"])[day.first_event[:-1]], 0).tolist()
    return Platforming(
        value=value,
        bound=bound,
        timetable=checked(found.choice),
        budget=budget,
        elapsed_s=budget.elapsed_s(),
        case=station,
        rule=rule,
        measure=measure,
        trains=len(repairing.names),
        track_cost=value_of(goals.track_cost, options, found.choice),
        route_cost=value_of(goals.route_cost, options, found.choice),
        dropped=tuple(name for name in repairing.names if name in dropped),
        shifts=pd.DataFrame(
            [(chain.names[0], by_s) for chain, by_s in zip(repairing.chains, shifts, strict=True) if by_s],
            columns=["train", "shift_s"],
        ),
        clashes=clashing_pairs([*violations(bare, on_time, **gate), *_too_soon(on_time, safety_s, period)], station),  # type: ignore[arg-type]
        left_out=left_out_table(booked.left_out),
        front=pd.DataFrame([point[:3] for point in points], columns=["track_cost", "route_cost", "proven"]),
        front_timetables=tuple(checked(point[3]) for point in points),
        period_s=rules.period_s,
        notes=tuple(notes),
    )


def _unplaced(booked: Booked, keep: bool) -> Iterator[LeftOut]:
    """The trains that could not run even alone. A train moves as one here, so that cannot mend a dwell or a run."""
    layout = Layout(booked.case)
    unplaced = {fault.train: fault for fault in layout.unplaced(booked)}
    for train, rows in rows_by_train(booked.rows).items():
        if train in unplaced and (keep or not layout.ways(rows)):
            yield unplaced[train]
            continue
        kind = booked.case.type_by_name[rows[0].type]
        for number, (row, stop, ways) in enumerate(zip(rows, kind.stops, layout.ways(rows), strict=True)):
            if cause := _mistimed(row, stop, ways if number else []):
                yield LeftOut(train, booked.places[train], f'"{train}" {cause}. `repair` can mend that.')
                break


def _mistimed(row: Row, stop: Stop, ways: list[Step]) -> str:
    """What no choice of route mends. `ways` lead here from the row before."""
    dwell_s = row.departure_s - row.arrival_s
    passes = stop.optional and not dwell_s
    if not (row.is_coupled or passes or stop.min_dwell_s <= dwell_s <= stop.max_dwell_s):
        return f"dwells {dwell_s} s, outside its limits of {stop.min_dwell_s} to {stop.max_dwell_s} s"
    spare_s = [row.run_in_s - step.way_in.run_s for step in ways if step.way_in]
    if spare_s and not any(0 <= own <= (MOST_SECONDS if stop.slack_s is None else stop.slack_s) for own in spare_s):
        return f"takes {row.run_in_s} s to {row.track or 'its next stop'}, which fits no route"
    return ""


def _on_time(repairing: Repairing, plan: Plan) -> pd.DataFrame:
    """All trains at their given times. Those that were dropped go where they clash least."""
    day, column = repairing.day._replace(ways=repairing.day.ways.copy()), repairing.day.columns // 2
    day.ways["low"] = day.ways["high"] = column
    plan = Plan(plan.way, np.full_like(plan.column, column))
    settle(day, plan, make_room(day, 0), np.flatnonzero(~running(day, plan)), by_force=True)
    return repairing.timetable(plan)


def _front(
    options: Placings, by_track: GoalOf, by_route: GoalOf, start: Ints, budget: Budget, progress: Progress
) -> list[tuple[int, int, bool, Ints]]:
    """Both ends, and between them the least track cost under evenly spaced caps on the route cost."""

    def point(first: GoalOf, second: GoalOf, choice: Ints, share: float, cap: int | None = None) -> Any:
        limits = [] if cap is None else [(second, cap)]
        proven = True
        for goal, part in ((first, share / 2), (second, share / (2 - share))):
            choice, value, bound = minimise(options, goal, choice, budget.share(part), progress, limits)
            proven &= bound == value
            limits = [(goal, value)]
        return value_of(by_track, options, choice), value_of(by_route, options, choice), proven, choice

    points = [point(by_route, by_track, start, 0.25), point(by_track, by_route, start, 0.3)]
    caps = np.unique(np.linspace(points[0][1], points[1][1], _MOST_POINTS).round())[1:-1].astype(int).tolist()
    for done, cap in enumerate(reversed(caps)):
        if points[0][1] < cap < points[-1][1] and not budget.expired():
            points.append(point(by_track, by_route, points[0][3], 1 / (len(caps) - done), cap))
    front: list[tuple[int, int, bool, Ints]] = []
    for candidate in sorted(points, key=lambda found: (found[0], found[1], not found[2])):
        if not front or candidate[1] < front[-1][1]:
            front.append(candidate)
    return front


def _too_soon(timetable: pd.DataFrame, safety_s: int, period_s: float | None) -> list[Violation]:
    """Portions that split and join stand together by design."""
    trains = rows_by_train(timetable)
    first = {name: group[0] for group in connected(links(trains)) for name in group}
    stops = (row for rows in trains.values() for row in rows)
    stands = [Held(first.get(row.train, row.train), row.track, row.arrival_s, row.departure_s) for row in stops]
    return [
        Violation("conflict", f"{b.train} arrives too soon after {a.train} leaves.", a.train, b.train, a.cell, time_s)
        for a, b, time_s in (collisions(stands, safety_s, period_s) if safety_s else ())
    ]
