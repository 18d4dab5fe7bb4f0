"""A planner's timetable, made ready for the studies that start from one."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.files.cases import load_station
from capkit.core.wording import some
from capkit.scheduling.cycles import with_vanishing_holds
from capkit.scheduling.problem import Solution
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case, Traffic, TrainType, Window
from capkit.station.check import scheme_of
from capkit.station.formations.couplings import Formation, coupling_of
from capkit.station.formations.given import given_formations
from capkit.station.formations.links import joints
from capkit.station.holds import rows_by_train
from capkit.station.paths import steps
from capkit.station.timetable_files import read_timetable
from capkit.station.validation import validate_for_solving

type Timetable = pd.DataFrame | str | Path

SERVICE_RULES = ("interval", "minute", "relation", "window", "order")
MIX_WORK = 0.5  # of a compression's, for the one that stands beside another study


def load_with_routes(case: Case | str | Path) -> Case:
    whole = load_station(case)
    if not whole.routes and whole.diagram:
        raise InputError(f"{whole.name} has a diagram but no interlocking tables. Derive them with `capkit routes`.")
    return whole


def read_given(
    case: Case | str | Path, timetable: Timetable, scheme: str | None, release: str | None
) -> tuple[Case, pd.DataFrame]:
    """The case, narrowed to the timetable's scheme, and the timetable, whose routes and tracks may be empty."""
    whole = load_with_routes(case)
    rows = read_timetable(timetable, whole, assigned=False)
    station = whole.with_scheme(scheme or scheme_of(whole, rows)).with_release(release)
    validate_for_solving(replace(with_mix(station, mix_of(rows)), couplings=()))
    return station, rows


def mix_of(timetable: pd.DataFrame) -> dict[str, int]:
    return Counter(timetable.drop_duplicates("train")["type"])


def with_mix(case: Case, counts: Mapping[str, int]) -> Case:
    """These trains, free of the case's time windows, regular intervals, clock minutes and relations."""
    traffic = tuple(Traffic(name, count) for name, count in counts.items() if count)
    return replace(case, traffic=traffic, windows=(), relations=())


def with_allowances(case: Case, timetable: pd.DataFrame) -> Case:
    """Where a train is booked to take longer than its route, its type may take that long by any route."""
    runs_s: dict[tuple[str, str, str], set[int]] = defaultdict(set)
    for route in case.routes:
        runs_s[route.origin, route.destination, route.stock].add(route.run_s)
    longest_s: dict[str, Counter[int]] = defaultdict(Counter)
    for rows in rows_by_train(timetable).values():
        kind = case.type_by_name[rows[0].type]
        for stop, (before, row) in enumerate(pairwise(rows), 1):
            usual_s = runs_s[before.track, row.track, ""] | runs_s[before.track, row.track, kind.stock]
            if named := case.route_by_name.get(row.route_in or before.route_out):
                usual_s = {named.run_s}
            if row.run_in_s not in usual_s and row.run_in_s > min(usual_s, default=0):
                longest_s[kind.name][stop] = max(row.run_in_s, longest_s[kind.name][stop])

    def widened(kind: TrainType) -> TrainType:
        stops = list(kind.stops)
        for stop, own in enumerate(steps(case, kind, joins=True) if kind.name in longest_s else ()):
            quickest_s = min((step.way_in.run_s for step in own if step.way_in), default=0)
            if (slack_s := longest_s[kind.name][stop] - quickest_s) > (stops[stop].slack_s or 0):
                stops[stop] = replace(stops[stop], slack_s=slack_s)
        return replace(kind, stops=tuple(stops))

    return replace(case, train_types=tuple(map(widened, case.train_types))) if longest_s else case


def require_a_mix(case: Case, timetable: pd.DataFrame, study: str) -> None:
    """Its trains can only be run again in another order if the case says how they are coupled."""
    trains = rows_by_train(timetable)
    for joint in joints(trains):
        if not coupling_of(case, *((trains[name][0].type for name in side) for side in joint)):
            raise InputError(
                f"{study} cannot make a mix of this timetable: {some((*joint.coming, *joint.going))} are coupled, but "
                "couplings.csv has no row for their types. Give the portions types of their own, and add the row."
            )


def named_problem(case: Case, timetable: pd.DataFrame, buffer_s: int = 0, *more: Formation) -> StationProblem:
    """The problem of running the timetable's trains, under their own names and at any time, and one each of `more`."""
    case = with_allowances(case, timetable)
    given = given_formations(case, rows_by_train(timetable))
    alone = timetable[~timetable["train"].isin([name for _, names in given for name in names])]
    firsts = alone.drop_duplicates("train")
    names = tuple(map(Window, firsts["train"], firsts["type"], strict=False))
    given += [(formation, ("",)) for formation in more]
    return station_problem(replace(with_mix(case, mix_of(alone)), windows=names), buffer_s=buffer_s, given=given)


def as_sketch(
    case: Case, timetable: pd.DataFrame, buffer_s: int = 0, period_s: int | None = None
) -> tuple[StationProblem, Solution]:
    """The timetable as a solution, ready to be retimed. A train on routes not of its type has the choice -1."""
    mapped = named_problem(case, timetable, buffer_s)
    return replace(mapped, problem=with_vanishing_holds(mapped.problem)), mapped.sketch(timetable, period_s, buffer_s)


def densest(
    mix: Case, budget: Budget, buffer_s: int, progress: bool | None, start: Any = None, cyclic: bool | None = None
) -> Compression:
    """The mix compressed. In a run of reports, all who ask the same question get the same figure."""
    from capkit.capacity.compress import findings
    from capkit.capacity.compress.study import compress_within, question_of

    found = findings.recall(question_of(mix, cyclic=cyclic, buffer_s=buffer_s), "auto", budget)
    found = found or compress_within(mix, budget, cyclic=cyclic, buffer_s=buffer_s, progress=progress, start=start)
    return findings.settle([found])[0]


def standing_types(case: Case, types: Iterable[str]) -> list[str]:
    """Those that start or end on a track, and so cannot run again."""
    return [name for name in dict.fromkeys(types) if case.is_standing(case.type_by_name[name])]


def standing_trains(case: Case, timetable: pd.DataFrame) -> list[str]:
    """The types of the trains that are there from the start, or stay."""
    found = []
    for rows in rows_by_train(timetable).values():
        kind = case.type_by_name[rows[0].type]
        starts = case.is_platform_end(kind.origin) and not rows[0].is_formed
        if starts or (case.is_platform_end(kind.destination) and not rows[-1].turns_into):
            found.append(kind.name)
    return list(dict.fromkeys(found))
