"""The checker's rules for trains that split and join."""

from collections.abc import Collection, Iterator
from itertools import pairwise

from capkit.core.wording import clock
from capkit.station.case import Case, Coupling, Stop
from capkit.station.formations.couplings import coupling_of, longest_wait_s, peak_length_m
from capkit.station.formations.links import comings_and_goings, gatherings, joints, links
from capkit.station.holds import Row, Trains
from capkit.station.service_checker import Broken


def broken_couplings(case: Case, trains: Trains, whole_mix: bool) -> Iterator[Broken]:
    """With `whole_mix`, trains may only be coupled as a mix allows."""
    yield from _never_coupled(case, trains)
    if any(row.type not in case.type_by_name for rows in trains.values() for row in rows):
        return
    listed: set[str] = set()  # the trains that leave a coupling of the case
    for joint in joints(trains):
        coming, going = [trains[name][-1] for name in joint.coming], [trains[name][0] for name in joint.going]
        if coupling := coupling_of(case, (row.type for row in coming), (row.type for row in going)):
            listed.update(joint.going)
            yield from _limits(case, coupling, coming, going)
        elif whole_mix:
            yield _broken(coming[0], going[0], "but the case has no coupling of their types")
    for name, other in links(trains):
        if trains[name][-1].track != trains[other][0].track:
            yield _broken(trains[name][-1], trains[other][0], f"which leaves from {trains[other][0].track}")
    for gathering in gatherings(trains):
        yield from _in_turn(case, gathering, listed)
        for row, _ in comings_and_goings(gathering)[1:-1] if whole_mix else ():
            if len(trains[row.train]) > 1:
                message = f"{row.train} shunts, so it must be the first portion to come, or the last to go."
                yield "coupling", message, row.train, "", row.track, row.arrival_s


def length_of(case: Case, rows: list[Row]) -> float | None:
    """Of one stop's train, or of the most that stands together in a gathering."""
    lengths = {row: kind.length_m if (kind := case.type_by_name.get(row.type)) else None for row in rows}
    return peak_length_m((lengths[row], arrives) for row, arrives in comings_and_goings(rows))


def least_stay_s(case: Case, comes: Row, goes: Row) -> int:
    """Where no coupling of the case applies: from an arrival to the next departure."""
    return max(_stop(case, comes, True).min_dwell_s, _stop(case, goes, False).min_dwell_s)


def _stop(case: Case, row: Row, comes: bool) -> Stop:
    return case.type_by_name[row.type].stops[-1 if comes else 0]


def _broken(comes: Row, goes: Row, cause: str) -> Broken:
    message = f"{comes.train} turns into {goes.train} on {comes.track}, {cause}."
    return "coupling", message, comes.train, goes.train, comes.track, comes.arrival_s


def _never_coupled(case: Case, trains: Trains) -> Iterator[Broken]:
    onward = {name: coupling.place for coupling in case.couplings for name in coupling.from_types}
    formed = {name: coupling.place for coupling in case.couplings for name in coupling.to_types}
    for train, rows in trains.items() if case.couplings else ():
        for row, places, is_linked, lack in (
            (rows[-1], onward, bool(rows[-1].turns_into), "its turns_into is empty"),
            (rows[0], formed, rows[0].is_formed, "no train turns into it"),
        ):
            if row.type in places and not is_linked:
                message = f"{train} is a portion ({places[row.type]}), but {lack}."
                yield "coupling", message, train, "", row.track, row.arrival_s


def _limits(case: Case, coupling: Coupling, coming: list[Row], going: list[Row]) -> Iterator[Broken]:
    """A unit that is left, or picked up, neither arrives nor departs."""
    arrivals = sorted((row for row in coming if not row.is_formed), key=lambda row: row.arrival_s)
    departures = sorted((row for row in going if not row.turns_into), key=lambda row: row.departure_s)
    if arrivals and departures:
        gap_s = departures[0].departure_s - arrivals[-1].arrival_s
        if not coupling.least_s <= gap_s <= coupling.most_s:
            limits = f"{coupling.least_s} to {coupling.most_s} s ({coupling.place})"
            yield _broken(arrivals[-1], departures[0], f"which leaves after {gap_s} s, outside the limits of {limits}")
    waits = [(one, other, other.arrival_s - one.arrival_s, True) for one, other in pairwise(arrivals)]
    waits += [(other, one, other.departure_s - one.departure_s, False) for one, other in pairwise(departures)]
    for row, other, wait_s, comes in waits:
        # Of portions that move in the same second, any may be taken as the one that waits.
        twins = [r for r in (arrivals if comes else departures) if r.time_s(comes) == row.time_s(comes)]
        if wait_s > (most_s := max(longest_wait_s(_stop(case, twin, comes), coupling) for twin in twins)):
            cause = f"waits {wait_s} s {'for' if comes else 'after'} {other.train}, above its limit of {most_s} s"
            yield "coupling", f"{row.train} {cause}.", row.train, other.train, row.track, row.arrival_s


def _in_turn(case: Case, gathering: list[Row], listed: set[str]) -> Iterator[Broken]:
    events = comings_and_goings(gathering)
    last_in = None
    for (before, came), (row, arrives) in pairwise(events):
        last_in = before if came else last_in
        if arrives and row.route_in in case.into_empty_tracks:
            message = (
                f"{row.train} enters {row.track} at full speed behind {before.train}. It needs a calling-on route."
            )
            yield "route", message, row.train, before.train, row.track, row.arrival_s
        if not arrives and last_in and row.train not in listed:
            gap_s, least_s = row.departure_s - last_in.arrival_s, least_stay_s(case, last_in, row) * came
            if gap_s < least_s:
                yield _broken(last_in, row, f"which leaves after {gap_s} s, sooner than the least dwell of {least_s} s")
    first = events[0][0] if events else gathering[0]
    if first.route_in in case.calling_on and first.track not in case.shared_tracks:
        message = f"{first.train} takes the calling-on route {first.route_in}, but {first.track} is empty."
        yield "route", message, first.train, "", first.track, first.arrival_s
    yield from _units(case, gathering, listed)
    track = case.cell_by_name.get(gathering[0].track)
    if track and track.length_m is not None and (length_m := length_of(case, gathering) or 0) > track.length_m:
        message = (
            f"{first.train} and the portions that it meets are {length_m:g} m long, "
            f"but {track.name} is only {track.length_m:g} m."
        )
        yield "length", message, first.train, "", track.name, first.arrival_s


def _units(case: Case, gathering: list[Row], listed: set[str]) -> Iterator[Broken]:
    """Between two couplings of the case, a unit stands alone for a time within its dwell limits."""
    for unit in (row for row in gathering if row.is_formed and row.turns_into):
        if unit.train in listed and listed.issuperset(unit.turns_into):
            left, met = (_times_at_joint(gathering, names) for names in ([unit.train], unit.turns_into))
            stop = _stop(case, unit, True)
            if left and met and not stop.min_dwell_s <= min(met) - max(left) <= stop.max_dwell_s:
                message = (
                    f"{unit.train} is left on {unit.track} at {clock(max(left))} for {min(met) - max(left)} s, "
                    f"outside its limits of {stop.min_dwell_s} to {stop.max_dwell_s} s."
                )
                yield "dwell", message, unit.train, "", unit.track, max(left)


def _times_at_joint(gathering: list[Row], formed: Collection[str]) -> list[int]:
    """When trains arrive that turn into one of these, and when those that they turn into leave."""
    coming = [row for row in gathering if not set(row.turns_into).isdisjoint(formed)]
    going = {name for row in coming for name in row.turns_into}
    departures_s = [row.departure_s for row in gathering if row.train in going and not row.turns_into]
    return departures_s + [row.arrival_s for row in coming if not row.is_formed]
