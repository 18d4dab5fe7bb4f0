"""A timetable's linked trains as formations, whose portions keep their order."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from capkit.core.errors import InputError
from capkit.core.files.values import join_list, split_list
from capkit.core.wording import some
from capkit.station.case import ANY_TRACK, HOUR_S, Case, Coupling, TrainType
from capkit.station.formations.coupling_checker import least_stay_s
from capkit.station.formations.couplings import Formation, Turn, coupling_of, longest_wait_s
from capkit.station.formations.links import Joint, comings_and_goings, connected, gatherings, joints, links
from capkit.station.holds import Row, Trains, rows_by_train


def given_formations(case: Case, trains: Trains) -> list[tuple[Formation, tuple[str, ...]]]:
    """Each with the names of its portions, the first to come first."""
    return [_formation(case, {name: trains[name] for name in group}) for group in connected(links(trains))]


def with_waiting_times(timetable: pd.DataFrame) -> pd.DataFrame:
    """Where a portion is coupled, its time is that of the last arrival before it, or the first departure after."""
    if "turns_into" not in timetable:
        return timetable
    found: dict[tuple[str, str], int] = {}
    for gathering in gatherings(rows_by_train(timetable)):
        events = [(row.train, arrives, row.time_s(arrives)) for row, arrives in comings_and_goings(gathering)]
        for row in gathering:
            # A unit has no movement. It stands once the joint that leaves it is done.
            feeders = [other for other in gathering if row.train in other.turns_into]
            joint = {name for other in feeders for name in (other.train, *other.turns_into)}
            names = joint if row.is_formed and row.turns_into else {row.train}
            at = max((n for n, event in enumerate(events) if event[0] in names), default=0)
            later = events[at + (names is joint) :]
            came_s = max((time_s for _, arrives, time_s in events[: at + 1] if arrives), default=row.arrival_s)
            goes_s = min((time_s for _, arrives, time_s in later if not arrives), default=row.departure_s)
            if row.is_formed:
                found[row.train, "arrival_s"] = came_s if row.turns_into else min(came_s, row.departure_s)
            if row.turns_into:
                found[row.train, "departure_s"] = max(goes_s, came_s)
    timetable = timetable.copy()
    for column, keep in (("arrival_s", "first"), ("departure_s", "last")):
        ends = zip(timetable["train"], timetable.duplicated("train", keep=keep), timetable[column], strict=True)
        timetable[column] = [time_s if inner else found.get((train, column), time_s) for train, inner, time_s in ends]
    return timetable


def with_suffix(timetable: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """With this after every train's name, also where another turns into it."""
    renamed = timetable.assign(train=timetable["train"] + suffix)
    if "turns_into" in timetable:
        renamed["turns_into"] = [
            join_list(name + suffix for name in split_list(text)) for text in renamed["turns_into"]
        ]
    return renamed


def _formation(case: Case, trains: Trains) -> tuple[Formation, tuple[str, ...]]:
    waits: list[tuple[str, tuple[int, int]]] = []
    in_order = sorted(gatherings(trains), key=lambda rows: min(row.arrival_s for row in rows if not row.is_formed))
    is_chain = True
    for gathering in in_order:
        own = list(_waits(case, trains, gathering))
        is_chain &= not waits or waits[-1][0] == own[0][0]
        waits += own[bool(waits) :]
    names = tuple(dict.fromkeys([*(name for name, _ in waits), *trains]))
    formation = Formation(
        tuple(as_portion(case, trains[name]) for name in names),
        tuple((names.index(one), names.index(other)) for one, other in links(trains)),
        (tuple(Turn(names.index(name), wait) for name, wait in waits),),
        some(names),
    )
    if not is_chain or not formation.is_chain(case, formation.orders[0]):
        raise InputError(
            f"{some(names)} are coupled, and one of them shunts while another still comes or goes. `check` can judge "
            "that, but no study can retime it: a portion that shunts must come first, or go last."
        )
    return formation, names


def as_portion(case: Case, rows: list[Row]) -> TrainType:
    kind = case.type_by_name[rows[0].type]
    if rows[0].is_formed and not case.is_platform_end(kind.origin):
        kind = replace(kind, origin=ANY_TRACK)
    if rows[-1].turns_into and not case.is_platform_end(kind.destination):
        kind = replace(kind, destination=ANY_TRACK)
    return kind


def _waits(case: Case, trains: Trains, gathering: list[Row]) -> Iterator[tuple[str, tuple[int, int]]]:
    """The limits before each movement. Where the case sets none, an hour more than now is allowed."""
    sides: dict[tuple[str, bool], tuple[Joint, Coupling | None]] = {}
    for joint in joints(trains):
        coupling = coupling_of(case, *((trains[name][0].type for name in side) for side in joint))
        sides |= {(name, side is joint.coming): (joint, coupling) for side in joint for name in side}
    events = comings_and_goings(gathering)
    units = [row for row in gathering if row.is_formed and row.turns_into]
    yield events[0][0].train, (0, 0)
    for number, ((before, came), (row, arrives)) in enumerate(pairwise(events), 2):
        (earlier, _), (joint, coupling) = sides[before.train, came], sides[row.train, arrives]
        gap_s = row.time_s(arrives) - before.time_s(came)
        stop = case.type_by_name[before.type].stops[-1] if arrives else case.type_by_name[row.type].stops[0]
        if coupling and joint == earlier:
            wait = (coupling.least_s, coupling.most_s) if came and not arrives else (0, longest_wait_s(stop, coupling))
        else:
            least_s = least_stay_s(case, before, row) if came and not arrives and not coupling else 0
            wait = (least_s, max(stop.max_dwell_s, least_s, gap_s + HOUR_S))
        for unit in [unit for unit in units if sides[unit.train, True][0] == joint or number == len(events)]:
            limits = case.type_by_name[unit.type].stops[0]
            is_listed = coupling and sides[unit.train, False][1]
            units.remove(unit)
            yield unit.train, (limits.min_dwell_s, limits.max_dwell_s) if is_listed else wait
        yield row.train, wait
