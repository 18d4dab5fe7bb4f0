"""Every rule that a station timetable must keep."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import pandas as pd

from capkit.core.errors import RejectedTimetable
from capkit.core.wording import clock, duration, minute_clock
from capkit.station.case import PASS_IN, PASS_OUT, Case, Stop, TrainType
from capkit.station.formations.coupling_checker import broken_couplings
from capkit.station.formations.sharing_checker import crowding
from capkit.station.holds import (
    Held,
    Row,
    Trains,
    all_holds,
    collisions,
    joined,
    last_release_s,
    movements,
    rows_by_train,
)
from capkit.station.rules.checker import too_close
from capkit.station.rules.closures import in_the_works
from capkit.station.service_checker import VERBS, broken_repeats, broken_service_rules, one_period

# Thousands of trains at one moment would make millions of pairs.
MOST_CONFLICTS_LISTED = 100_000

Faults = Iterator[tuple[str, str]]  # each a rule, and what the train does wrong


class Violation(NamedTuple):
    rule: str
    message: str
    train: str = ""
    other_train: str = ""
    cell: str = ""
    time_s: float | None = None
    short_s: float | None = None  # by how much `other_train` comes too soon


def violations(
    case: Case,
    timetable: pd.DataFrame,
    *,
    period_s: float | None = None,
    periods: int = 1,
    buffer_s: int = 0,
    whole_mix: bool = False,
    from_zero: bool = True,
    stabled_briefly: bool = False,
) -> list[Violation]:
    """Every broken rule, on a case narrowed to one scheme. `whole_mix` also demands exactly the case's traffic.

    Holds may start before 0 round a period, and without `from_zero`: a planner's train may arrive just after midnight.
    The timetable has the trains of so many `periods`, after which its tracks and routes come round.
    With `stabled_briefly`, a train that starts or ends on a track holds it only between the times of its row.
    """
    trains = timed = rows_by_train(timetable)
    repeats, round_s = [], period_s
    if period_s and periods > 1:
        repeats, round_s = list(broken_repeats(trains, period_s, periods)), period_s * periods
        timed = one_period(trains, period_s, periods)
        case = replace(case, traffic=tuple(replace(own, count=own.count * periods) for own in case.traffic))
    holding = case
    if stabled_briefly:
        holding = replace(case, train_types=tuple(replace(t, origin="", destination="") for t in case.train_types))
    held = all_holds(holding, trains)
    alone = [hold for hold in held if hold.cell not in case.shared_tracks]
    checks: list[Iterable[Any]] = [
        (found for rows in trains.values() for found in _path_and_dwells(case, rows)),
        _holds_before_zero(held) if from_zero and not period_s else (),
        _conflicts(case, joined(alone), buffer_s, round_s),
        crowding(holding, trains, buffer_s, round_s),
        broken_couplings(case, trains, whole_mix),
        _border_headways(case, trains, round_s),
        _margins(case, trains, buffer_s, round_s),
        _closures(case, held),
        repeats,
        broken_service_rules(case, timed, period_s),
        _windows(case, trains),
        _order_at_entries(case, trains),
        _counts(case, trains) if whole_mix else (),
    ]
    return [Violation(*found) for check in checks for found in islice(check, MOST_CONFLICTS_LISTED)]


def require_valid(case: Case, timetable: pd.DataFrame, **rules: Any) -> None:
    """The gate between a solver and a user. It takes what `violations` takes."""
    if found := violations(case, timetable, **rules):
        raise RejectedTimetable(f"The checker rejected a timetable that capkit made: {found[0].message}")


def objective_value(case: Case, timetable: pd.DataFrame, objective: str) -> int:
    if objective == "occupation":
        return last_release_s(case, timetable)
    total = 0
    for rows in rows_by_train(timetable).values():
        spans = [(begin, end) for _, begin, end in movements(case, rows)]
        spans += [(row.arrival_s, row.departure_s) for row in rows]
        total += sum(end if objective == "ends" else begin + end for begin, end in spans)
    return total


def _path_and_dwells(case: Case, rows: list[Row]) -> Iterator[Violation]:
    first = rows[0]
    train_type = case.type_by_name.get(first.type)
    if train_type is None:
        yield Violation("type", f'{first.train} has type "{first.type}", which the case does not have.', first.train)
    elif any(row.type != first.type for row in rows):
        yield Violation("type", f"{first.train} has rows of different types.", first.train)
    elif len(rows) != len(train_type.stops):
        cause = f"has {len(rows)} rows, but its type {first.type} makes {len(train_type.stops)} stops"
        yield Violation("stops", f"{first.train} {cause}.", first.train)
    else:
        for index, (row, stop) in enumerate(zip(rows, train_type.stops, strict=True)):
            faults = [*_route_faults(case, train_type, rows, index), *_stop_faults(case, train_type, stop, row)]
            for rule, cause in faults:
                yield Violation(rule, f"{row.train} {cause}.", row.train, cell=row.track, time_s=row.arrival_s)


def _route_faults(case: Case, train_type: TrainType, rows: list[Row], index: int) -> Faults:
    """Of the routes into and out of one stop. Where a train is coupled, its type may name a border all the same."""
    row = rows[index]
    if index == 0:
        if case.is_platform_end(train_type.origin) or row.is_formed:
            yield from _standing_faults(case, row.route_in, row.track, train_type.origin, "starts")
        else:
            yield from _leg_faults(case, train_type, row.route_in, train_type.origin, row.track)
    if index < len(rows) - 1:
        yield from _leg_faults(case, train_type, row.route_out, row.track, rows[index + 1].track)
    elif case.is_platform_end(train_type.destination) or row.turns_into:
        yield from _standing_faults(case, row.route_out, row.track, train_type.destination, "ends")
    else:
        yield from _leg_faults(case, train_type, row.route_out, row.track, train_type.destination)
    if index > 0:
        yield from _run_faults(case, rows[index - 1], row, train_type.stops[index].slack_s)


def _standing_faults(case: Case, route: str, track: str, end: str, verb: str) -> Faults:
    if route:
        yield "route", f'{verb} on a track, so it cannot take route "{route}"'
    if end in case.cell_by_name and end != track:
        yield "route", f"{verb} on {track}, but its type {verb} on {end}"


def _leg_faults(case: Case, train_type: TrainType, name: str, leaves: str, reaches: str) -> Faults:
    route = case.route_by_name.get(name)
    if not name:
        yield "route", f"has no route from {leaves} to {reaches}"
    elif route is None:
        whole = f"scheme {case.scheme}" if case.scheme else "the case"
        yield "route", f'takes route "{name}", which is not in {whole}'
    elif (route.origin, route.destination) != (leaves, reaches):
        instead = f"{name} leads from {route.origin} to {route.destination}"
        yield "route", f"must go from {leaves} to {reaches}, but {instead}"
    elif route.stock and route.stock != train_type.stock:
        yield "stock", f'takes {name}, whose times are for stock "{route.stock}" alone'


def _run_faults(case: Case, before: Row, row: Row, slack_s: int | None) -> Faults:
    stations = {case.cell_by_name[own.track].station for own in (before, row) if own.track in case.cell_by_name}
    rule = "run" if len(stations - {""}) > 1 else "shunt"
    if before.route_out != row.route_in:
        yield rule, f'leaves {before.track} by "{before.route_out}" but reaches {row.track} by "{row.route_in}"'
    elif route := case.route_by_name.get(row.route_in):
        takes = f"takes {row.run_in_s} s from {before.track} to {row.track}, but {route.name} runs {route.run_s} s"
        if row.run_in_s < route.run_s:
            yield rule, takes
        elif slack_s is not None and row.run_in_s > route.run_s + slack_s:
            yield "allowance", f"{takes} and its slack is {slack_s} s"


def _stop_faults(case: Case, train_type: TrainType, stop: Stop, row: Row) -> Faults:
    tags_in, tags_out = (
        route.tags if route else () for route in map(case.route_by_name.get, (row.route_in, row.route_out))
    )
    # For a type with one stop that is not optional, the tags of passing are like any other.
    could_pass = stop.optional or len(train_type.stops) > 1
    comes_fast, goes_fast = could_pass and PASS_IN in tags_in, could_pass and PASS_OUT in tags_out
    if not row.is_coupled:
        dwell_s = row.departure_s - row.arrival_s
        may_pass = stop.optional and (comes_fast or case.passing_stock.isdisjoint(("", train_type.stock)))
        if comes_fast != goes_fast:
            yield "route", f"passes {row.track} at speed by one of {row.route_in} and {row.route_out}, but not both"
        if comes_fast and goes_fast and dwell_s:
            yield "dwell", f"dwells {dwell_s} s on {row.track}, but its routes are timed for passing at speed"
        elif not stop.min_dwell_s <= dwell_s <= stop.max_dwell_s and not (may_pass and dwell_s == 0):
            limits = f"{stop.min_dwell_s} to {stop.max_dwell_s} s"
            yield "dwell", f"dwells {dwell_s} s on {row.track}, outside its limits of {limits}"
    track = case.cell_by_name.get(row.track)
    if track is None or track.kind != "track":
        yield "track", f'stops on "{row.track}", which is not a track of the case'
        return
    if not comes_fast and track.length_m is not None and (train_type.length_m or 0) > track.length_m:
        yield "length", f"is {train_type.length_m:g} m long, but {row.track} is only {track.length_m:g} m"
    if row.route_in in case.calling_on and not track.shared and not row.turns_into:
        yield "route", f"takes the calling-on route {row.route_in}, but {row.track} is not shared"
    tags = {*track.tags, *tags_in, *tags_out}
    for tag in stop.allow:
        if tag not in tags:
            yield "tags", f'needs the tag "{tag}", which {row.track} and its routes lack'
    for tag in stop.deny:
        if tag in tags:
            yield "tags", f'may not use the tag "{tag}", which {row.track} or one of its routes has'


def _holds_before_zero(held: list[Held]) -> Iterator[Violation]:
    early = sorted((hold for hold in held if -math.inf < hold.start_s < 0), key=lambda hold: -hold.start_s)
    for train, cell, start_s, _ in {hold.train: hold for hold in early}.values():
        yield Violation("start", f"{train} holds {cell} from {clock(start_s)}, before 0.", train, "", cell, start_s)


def _too_soon(first: Held, second: Held, period_s: float | None) -> tuple[str, float]:
    """Who follows too closely, and by how long its hold begins before the first's ends. That may be infinite."""
    if not period_s or math.isinf(first.end_s - first.start_s):
        return second.train, first.end_s - second.start_s
    later_s = period_s if first == second else (second.start_s - first.start_s) % period_s
    is_next = first.train == second.train or second.start_s < first.start_s
    return f"the next period's {second.train}" if is_next else second.train, first.end_s - first.start_s - later_s


def _conflicts(case: Case, held: list[Held], buffer_s: int, period_s: float | None) -> Iterator[Violation]:
    for first, second, time_s in collisions(held, buffer_s, period_s):
        other, overlap_s = _too_soon(first, second, period_s)
        short_s = overlap_s + buffer_s if math.isfinite(overlap_s) else None
        where = f"on {first.cell} at {minute_clock(time_s)}"
        need = f", and needs {duration(short_s)} more" if short_s else ""
        message = f"{other} clashes with {first.train} {where}{need}."
        reoccupation_s = case.held_to_reoccupation.get(first.cell, 0)
        if reoccupation_s and overlap_s <= reoccupation_s:
            message = (
                f"{other} arrives {where}, {reoccupation_s - overlap_s:.10g} s after {first.train} leaves, "
                f"where the reoccupation time is {reoccupation_s + buffer_s} s."
            )
        yield Violation("conflict", message, first.train, second.train, first.cell, time_s, short_s)


def _border_headways(case: Case, trains: Trains, period_s: float | None) -> Iterator[Violation]:
    headways = {border.name: border.headway_s for border in case.borders if border.headway_s}
    crossings = [
        Held(train, border, time_s, time_s + headways[border])
        for train, rows in trains.items()
        for route, begin, end in movements(case, rows)
        for border, time_s in ((route.origin, begin), (route.destination, end))
        if border in headways
    ]
    for first, second, time_s in collisions(crossings, 0, period_s):
        (other, short_s), headway_s = _too_soon(first, second, period_s), headways[first.cell]
        message = (
            f"{other} crosses {first.cell} at {minute_clock(time_s)}, {headway_s - short_s:.10g} s after "
            f"{first.train}, where the headway is {headway_s} s."
        )
        yield Violation("headway", message, first.train, second.train, first.cell, time_s, short_s)


def _margins(case: Case, trains: Trains, buffer_s: int, period_s: float | None) -> Iterator[Violation]:
    for first, second, apart_s, margin_s in too_close(case, trains, buffer_s, period_s):
        leader = "its run before" if first.train == second.train else first.train
        message = (
            f"{second.train} {VERBS[second.movement.event]} by {second.movement.route} at "
            f"{minute_clock(second.time_s)}, {apart_s:.10g} s after {leader} {VERBS[first.movement.event]} by "
            f"{first.movement.route}, where the margin is {margin_s} s."
        )
        moves = f"{first.movement.route} then {second.movement.route}"
        yield Violation("conflict", message, first.train, second.train, moves, second.time_s, margin_s - apart_s)


def _closures(case: Case, held: list[Held]) -> Iterator[Violation]:
    for hold, closure in in_the_works(case, held):
        time_s = max(hold.start_s, closure.from_s)
        message = f"{hold.train} meets the works {closure.name} on {hold.cell} at {minute_clock(time_s)}."
        yield Violation("closure", message, hold.train, "", hold.cell, time_s)


def _windows(case: Case, trains: Trains) -> Iterator[Violation]:
    for window in case.windows:
        if rows := trains.get(window.train):
            for verb, time_s, earliest_s, latest_s in (
                ("arrives", rows[0].arrival_s, window.earliest_arrival_s, window.latest_arrival_s),
                ("departs", rows[-1].departure_s, window.earliest_departure_s, window.latest_departure_s),
            ):
                if earliest_s is not None and time_s < earliest_s:
                    cause = f"before its earliest time of {clock(earliest_s)}"
                elif latest_s is not None and time_s > latest_s:
                    cause = f"after its latest time of {clock(latest_s)}"
                else:
                    continue
                yield Violation(
                    "window", f"{window.train} {verb} at {clock(time_s)}, {cause}.", window.train, time_s=time_s
                )


def _order_at_entries(case: Case, trains: Trains) -> Iterator[Violation]:
    timed = [window for window in case.windows if window.earliest_arrival_s is not None and window.train in trains]
    timed.sort(key=lambda window: window.earliest_arrival_s or 0)
    for border in (border.name for border in case.borders if border.keep_order):
        entries = [
            (window.train, begin)
            for window in timed
            for route, begin, _ in movements(case, trains[window.train])
            if route.origin == border
        ]
        for (ahead, ahead_s), (behind, behind_s) in pairwise(entries):
            if behind_s < ahead_s:
                message = f"{behind} enters at {border} before {ahead}, which is due first."
                yield Violation("order", message, ahead, behind, border, behind_s)


def _counts(case: Case, trains: Trains) -> Iterator[Violation]:
    found = Counter(rows[0].type for rows in trains.values())
    wanted = Counter({traffic.type: traffic.count for traffic in case.traffic})
    for name in found | wanted:
        if found[name] != wanted[name]:
            yield Violation("count", f"There are {found[name]} trains of type {name}, not {wanted[name]}.")
    for window in case.windows:
        if window.train not in trains or trains[window.train][0].type != window.type:
            yield Violation("count", f"There is no train {window.train} of type {window.type}.", window.train)
