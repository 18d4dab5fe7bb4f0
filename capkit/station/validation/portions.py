"""What can be wrong with trains that split and join."""

from collections.abc import Iterator
from dataclasses import replace

from capkit.station.case import ANY_TRACK, Case
from capkit.station.formations.couplings import chains, coupled_types, coupling_of, formations, hand_overs, places_of
from capkit.station.outlines import Outline, outlines, steps_of
from capkit.station.validation.findings import Findings, place_of

_MOST_PORTIONS = 6


def coupling_faults(case: Case) -> Findings:
    for coupling in case.couplings:
        if not coupling.from_types or not coupling.to_types:
            yield coupling, "a coupling needs a type in from_types, and one in to_types."
        if max(len(coupling.from_types), len(coupling.to_types)) > _MOST_PORTIONS:
            yield coupling, f"a coupling has at most {_MOST_PORTIONS} portions on each side."
        if not 0 <= coupling.least_s <= coupling.most_s:
            yield coupling, f"the limits are crossed: least_s {coupling.least_s} is above most_s {coupling.most_s}."
        first = coupling_of(case, coupling.from_types, coupling.to_types)
        if first and first is not coupling:
            yield coupling, f"this coupling is already in {first.place}."


def coupled_ends(case: Case) -> Findings:
    for coupling in case.couplings:
        for column, side in (("to", coupling.from_types), ("from", coupling.to_types)):
            for kind in filter(None, map(case.type_by_name.get, side)):
                if not case.is_platform_end(end := kind.destination if column == "to" else kind.origin):
                    cause = f'"{kind.name}" is coupled on a track, so its "{column}" must be {ANY_TRACK}, not "{end}"'
                    yield coupling, f"{cause} ({place_of(kind)})."


def windows_of_portions(case: Case) -> Findings:
    for window in case.windows:
        if window.type in coupled_types(case):
            yield window, f'"{window.train}" is a portion, which can have no window. Use at_s in traffic.'


def tangles(case: Case) -> Findings:
    """Couplings that can be judged in a timetable, but that make no chain in a mix."""
    pairs = hand_overs(case)
    branching = len({one for one, _ in pairs}) < len(pairs) or len({other for _, other in pairs}) < len(pairs)
    if branching or sum(map(len, chains(case))) < len(case.couplings):
        yield (
            places_of(case, sorted({number for pair in pairs for number in pair})),
            "a coupling may take up one unit that another left, and leave one for one other, with no ring. "
            "Give each unit a type of its own, and let the day's first train arrive.",
        )


def without_a_way(case: Case) -> Findings:
    for formation, _ in formations(case):
        orders = outlines(formation)
        if any(all(steps_of(case, outline)) for outline in orders):
            continue
        rows = ", ".join(dict.fromkeys(f'"{t.name}" ({place_of(t)})' for t in formation.portions))
        if not orders:
            cause = "of the portions that come, and of those that go, only one may shunt or stay on a track for good"
        elif short := [pair for outline in orders for pair in _too_short(case, outline)]:
            length_m, track = max(short, key=lambda pair: case.cell_by_name[pair[1]].length_m or 0)
            cell = case.cell_by_name[track]
            cause = f"together they are {length_m:g} m long, but the longest track that they may all use, "
            cause += f"{track} ({place_of(cell)}), has {cell.length_m:g} m"
        else:
            cause = "there is no track that they may all use"
        yield formation.place, f"{rows} cannot be coupled: {cause}."


def _too_short(case: Case, outline: Outline) -> Iterator[tuple[float, str]]:
    """The tracks that would do but for their length, each with the length that is needed."""
    any_length = replace(outline, waits=tuple(wait._replace(length_m=None) for wait in outline.waits))
    for wait, own in zip(outline.waits, steps_of(case, any_length), strict=True):
        for step in own:
            if wait.length_m and wait.length_m > (case.cell_by_name[step.track].length_m or wait.length_m):
                yield wait.length_m, step.track
