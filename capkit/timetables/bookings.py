"""Which of a timetable's trains can be placed on the layout at all, and why the others cannot."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from capkit.core.errors import CapkitWarning, InputError, did_you_mean, require_whole
from capkit.core.files.values import join_list, split_list
from capkit.core.wording import counted, some
from capkit.station.case import Case
from capkit.station.check import period_of, scheme_of
from capkit.station.formations.couplings import coupling_of
from capkit.station.formations.given import as_portion, given_formations
from capkit.station.formations.links import comings_and_goings, connected, gatherings, joints, links
from capkit.station.holds import Row, Trains, rows_by_train
from capkit.station.paths import Step, is_through, name_of, steps
from capkit.station.timetable_files import read_partly
from capkit.station.validation import validate, validate_for_solving
from capkit.timetables.given import Timetable, load_with_routes, with_mix

_MOST_NAMED = 12


class LeftOut(NamedTuple):
    train: str
    row: str
    cause: str
    tracks: str = ""  # those that would do


class Booked(NamedTuple):
    """`rows` has the trains that have a type of the case, and times for its stops. `places` says where each stands."""

    case: Case
    rows: pd.DataFrame
    left_out: list[LeftOut]
    places: dict[str, str]

    def without(self, left_out: Iterable[LeftOut], may_be_empty: bool = False) -> Booked:
        """Those that are coupled to these trains go too."""
        known = {fault.train: fault for fault in (*self.left_out, *left_out)}
        causes = with_portions(rows_by_train(self.rows), dict.fromkeys(known, ""))
        faults = [
            known.get(train) or LeftOut(train, row, causes[train])
            for train, row in self.places.items()
            if train in causes
        ]
        rows = self.rows[~self.rows["train"].isin(causes)].reset_index(drop=True)
        if rows.empty and not may_be_empty:
            raise refusal(faults)
        return self._replace(rows=rows, left_out=faults)

    def period_s(self, given: int | None) -> int | None:
        period_s = period_of(self.case, self.rows, given)
        return None if period_s is None else require_whole("period_s", period_s)


def with_portions(trains: Trains, causes: dict[str, str]) -> dict[str, str]:
    """Why these trains cannot run, and so why those cannot that are coupled to them."""
    found = dict(causes)
    for group in connected(links(trains)):
        if culprit := next((name for name in group if name in causes), None):
            found |= {name: causes.get(name, f'It is coupled to "{culprit}".') for name in group}
    return found


def refusal(faults: list[LeftOut]) -> InputError:
    return InputError([": ".join(filter(None, (fault.row, _sentence(fault)))) for fault in faults], "the timetable")


def read_booked(case: Case | str | Path, timetable: Timetable, scheme: str | None, release: str | None) -> Booked:
    """The case is narrowed to the timetable's scheme. Routes and tracks may be empty, or not the case's."""
    whole = load_with_routes(case)
    with warnings.catch_warnings(action="ignore", category=CapkitWarning):  # they were given when it was read
        validate(whole)
    rows, faults, places = read_partly(timetable, whole, assigned=False, known=("type",))
    left_out = [LeftOut(train, *found[0]) for train, found in faults.items()]
    for train, stops in rows_by_train(rows).items():
        if len(stops) != (wanted := len(whole.type_by_name[stops[0].type].stops)):
            cause = f"It has {counted(len(stops), 'row')}, but its type {stops[0].type} has {counted(wanted, 'stop')}."
            left_out.append(LeftOut(train, places[train], cause))
    station = whole.with_scheme(scheme or scheme_of(whole, rows)).with_release(release)
    booked = Booked(station, rows, [], places).without(left_out)
    tangled = _tangled(station, rows_by_train(booked.rows))
    return booked.without(LeftOut(train, places[train], cause) for train, cause in tangled)


def _tangled(case: Case, trains: Trains) -> Iterator[tuple[str, str]]:
    """Portions whose order of coming and going no study can keep."""
    for group in connected(links(trains)):
        own = {name: trains[name] for name in group}
        try:
            given_formations(case, own)
        except InputError as error:
            yield group[0], error.problems[0]
            continue
        listed = [j for j in joints(own) if coupling_of(case, *((own[name][0].type for name in side) for side in j))]
        order = [row.train for rows in gatherings(own) for row, _ in comings_and_goings(rows)]
        for leaving, fetching in permutations(listed, 2):
            for unit in (name for name in leaving.going if name in fetching.coming and name not in order):
                before, after = ([n for n, name in enumerate(order) if name in sum(j, ())] for j in (leaving, fetching))
                if before and after and max(before) > min(after):
                    yield unit, f"It is picked up by {order[min(after)]} before {order[max(before)]} has left it."


class Layout:
    """What each type may take."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._steps = cache(partial(steps, case))

    def ways(self, rows: list[Row]) -> list[list[Step]]:
        """By stop, the ways that this train's type has to make it. There are none if it has no way through."""
        found = self._steps(as_portion(self.case, rows), bool(rows[-1].turns_into))
        return list(found) if all(found) else []

    def tracks(self, rows: list[Row], stop: int) -> list[str]:
        usable = {step.track for own in self.ways(rows)[stop : stop + 1] for step in own}
        return [track for track in self.case.tracks if track in usable]

    def why_not(self, rows: list[Row]) -> tuple[int, str] | None:
        """The stop at which the train cannot run as booked, and the cause."""
        ways, kind = self.ways(rows), self.case.type_by_name[rows[0].type]
        if not ways:
            try:
                validate_for_solving(replace(with_mix(self.case, {kind.name: 1}), couplings=()))
            except InputError as error:
                return 0, f"Its type has no way through the station ({error.problems[0].rstrip('.')})."
        for stop, row in enumerate(rows):
            ways[stop] = [step for step in ways[stop] if row.track in ("", step.track)]
            if row.track and not is_through(ways):
                return stop, self.why_not_track(rows, stop)
        for column, side in (("route_in", "way_in"), ("route_out", "way_out")):
            for stop, row in enumerate(rows):
                if name := getattr(row, column):
                    ways[stop] = [step for step in ways[stop] if name_of(getattr(step, side)) == name]
                    if not is_through(ways):
                        return stop, self._why_not_route(row, name)
        return None

    def why_not_track(self, rows: list[Row], stop: int) -> str:
        case, track, kind = self.case, rows[stop].track, as_portion(self.case, rows)
        if track not in case.tracks:
            return f'"{track}" is not a track of the case.{did_you_mean(track, case.tracks)}'
        if (length_m := case.cell_by_name[track].length_m) is not None and length_m < (kind.length_m or 0):
            return f"It is {kind.length_m:g} m long, but {track} is only {length_m:g} m."
        ends = [kind.origin, *(row.track for row in rows), kind.destination][stop : stop + 3]
        joined = {(route.origin, route.destination) for route in case.routes if route.stock in ("", kind.stock)}
        for leg, other, is_outer in ((ends[:2], ends[0], stop == 0), (ends[1:], ends[2], stop == len(rows) - 1)):
            if other and not (is_outer and case.is_platform_end(other)) and tuple(leg) not in joined:
                return f"No route leads from {leg[0]} to {leg[1]}."
        return f"Its type {kind.name} may not stop on {track}."

    def _why_not_route(self, row: Row, name: str) -> str:
        if (route := self.case.route_by_name.get(name)) is None:
            where = f"scheme {self.case.scheme}" if self.case.scheme else "the case"
            return f'Route "{name}" is not in {where}.{did_you_mean(name, self.case.route_by_name)}'
        on_track = f" for a stop on {row.track}" if row.track else ""
        return f"Its type {row.type} may not take {name}, from {route.origin} to {route.destination}{on_track}."

    def unplaced(self, booked: Booked) -> Iterator[LeftOut]:
        trains = rows_by_train(booked.rows)
        meeting = {row: gathering for gathering in gatherings(trains) for row in gathering}
        for train, rows in trains.items():
            if found := self.why_not(rows):
                # A track will do only if it does for every portion that comes or goes there.
                together = meeting.get(rows[found[0]], [rows[found[0]]])
                each = [self.tracks(trains[row.train], trains[row.train].index(row)) for row in together]
                tracks = (track for track in each[0] if all(track in own for own in each))
                yield LeftOut(train, booked.places[train], found[1], join_list(tracks))


def left_out_table(left_out: list[LeftOut]) -> pd.DataFrame:
    return pd.DataFrame(left_out, columns=LeftOut._fields)


def left_out_sentences(table: pd.DataFrame) -> list[str]:
    faults = [LeftOut(*row) for row in table.itertuples(index=False)]
    lines = [f"Left out, {fault.row}: {_sentence(fault)}" for fault in faults[:_MOST_NAMED]]
    if len(faults) > len(lines):
        lines.append(f"... and {len(faults) - len(lines):,} more, all in the table left_out.")
    return lines


def _sentence(fault: LeftOut) -> str:
    cause = fault.cause if f'"{fault.train}"' in fault.cause else f'"{fault.train}". {fault.cause}'
    return f"{cause} These tracks would do: {some(split_list(fault.tracks), 20)}." if fault.tracks else cause
