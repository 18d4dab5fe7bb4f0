"""What is wrong with the timetable as it is booked. Every change that a repair makes goes back to one of these."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from capkit.capacity.works import without_works
from capkit.core.budget import Budget
from capkit.core.wording import some
from capkit.station.case import Case
from capkit.station.checker import violations
from capkit.station.holds import Row, Trains, movements, rows_by_train
from capkit.station.wording.clashes import CLASH_RULES, clashing_pairs
from capkit.timetables.assess.study import with_routes
from capkit.timetables.bookings import Booked
from capkit.timetables.given import standing_trains
from capkit.timetables.repair.offers import Rules


class Fault(NamedTuple):
    """`sentence` can stand alone. `own` tells it to the train itself. Works and closed cells are `by_works`."""

    sentence: str
    own: str
    time_s: float = 0
    trains: tuple[str, ...] = ()
    by_works: bool = False


class AsBooked(NamedTuple):
    """`trains` have the routes that they would take if there were no works. One that has none is at fault."""

    trains: Trains
    faults: dict[str, list[Fault]]


def as_booked(booked: Booked, closed: Collection[str], rules: Rules, budget: Budget) -> AsBooked:
    case, faults = booked.case, defaultdict(list)
    usual = booked._replace(case=without_works(case), left_out=[], places=dict.fromkeys(booked.rows["train"], ""))
    usual, _ = with_routes(usual, rules.buffer_s, budget, 1, rules.period_s, progress=False)
    trains = rows_by_train(usual.rows)
    for train, _, cause, _ in usual.left_out:
        faults[train].append(Fault(f"{train} cannot run. {cause}", cause))
    for train, rows in trains.items():
        if cells := _closed_on_its_way(case, rows, closed):
            cause = f"{some(cells, 3)} {'is' if len(cells) == 1 else 'are'} closed."
            faults[train].append(Fault(f"{train} cannot run, since {cause}", cause, by_works=True))

    period_s = rules.period_s and rules.period_s // rules.periods
    if period_s and (standing := standing_trains(case, usual.rows)):
        for train in (train for train, rows in trains.items() if rows[0].type in standing):
            cause = "starts or ends on a track, and so cannot repeat."
            faults[train].append(Fault(f"{train} {cause}", f"It {cause}"))
    found = violations(
        case, usual.rows, period_s=period_s, periods=rules.periods, buffer_s=rules.buffer_s, from_zero=False
    )
    told: list[tuple[Any, ...]] = [
        (v.message, v.time_s or 0, v.train, v.other_train, v.rule) for v in found if v.rule not in CLASH_RULES
    ]
    pairs = clashing_pairs(found, case)[["message", "time_s", "train", "other_train"]]
    told += [(*pair, "conflict") for pair in pairs.itertuples(index=False)]
    for message, time_s, train, other, rule in told:
        fault = Fault(message, f"As booked, {message}", time_s, (train, other), rule == "closure")
        for name in dict.fromkeys(filter(None, fault.trains)):
            faults[name].append(fault)
    return AsBooked(trains, dict(faults))


def _closed_on_its_way(case: Case, rows: list[Row], closed: Collection[str]) -> list[str]:
    tracks = [row.track for row in rows if row.track in closed]
    passed = (lock.cell for route, _, _ in movements(case, rows) for lock in route.locks if lock.cell in closed)
    return list(dict.fromkeys(tracks or passed))
