"""What a drawing gives: its interlocking table, or else its faults, each tied to the element that has it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from capkit.core.errors import InputError
from capkit.core.wording import some
from capkit.layout.editing.equipping import strays
from capkit.layout.editing.runs import runs
from capkit.layout.routing.corrections import LOST
from capkit.layout.routing.interlocking import derive
from capkit.station.case import ANY_TRACK, Case
from capkit.station.diagram.case import Diagram
from capkit.station.diagram.derivation import Derivation, rows_to_save
from capkit.station.validation import validate, validate_for_solving

_PLACE = re.compile(r"<(node|link|type) (\d+)>: (.*)", re.DOTALL)


class Fault(NamedTuple):
    what: str  # "node", "link", "type", or empty
    name: str
    text: str


@dataclass(frozen=True)
class Review:
    """`station` is the one scheme with its routes, if it can be solved. Other schemes may have `faults` even so."""

    station: Case | None
    faults: tuple[Fault, ...]


def review(case: Case, scheme: str | None) -> Review:
    if case.diagram is None:
        return Review(None, ())
    lost_ends = tuple(_lost_ends(case, case.diagram))
    remarks = tuple(_remarks(case, case.diagram.with_scheme(scheme or "")))
    # A fault names its item's place, so each item is given a place that leads back to it.
    items: dict[str, Any] = {"node": case.diagram.nodes, "link": case.diagram.links, "type": case.train_types}
    nodes, links, types = (
        tuple(_placed(item, f"<{what} {index}>") for index, item in enumerate(own)) for what, own in items.items()
    )
    case = replace(case, diagram=replace(case.diagram, nodes=nodes, links=links), train_types=types)
    messages: list[str] = []
    station = None
    for attempt in (case, case.with_scheme(scheme))[: max(1, len(case.schemes))]:
        try:
            derived = derive(attempt)
            station = derived.case.with_scheme(scheme)
            if case.derivation and case.derivation.values("route"):
                lost = (own for own in derived.corrections if own.outcome == LOST)
                messages = [
                    *messages,
                    *(f"your correction is lost, {c.item}: {c.correction}. {c.reason}" for c in lost),
                ]
            break
        except InputError as error:
            messages = messages or error.problems
    try:
        if lost_ends:
            station = None
        elif station is not None and station.trains:
            validate_for_solving(station)
    except InputError as error:
        station, messages = None, [*messages, *error.problems]

    def fault(message: str) -> Fault:
        found = _PLACE.fullmatch(message)
        what, name, cause = (found[1], items[found[1]][int(found[2])].name, found[3]) if found else ("", "", message)
        cause = cause.removeprefix("links: ")
        return Fault(what, name, cause[:1].upper() + cause[1:])

    return Review(station, (*lost_ends, *map(fault, messages), *remarks))


def _lost_ends(case: Case, diagram: Diagram) -> Iterator[Fault]:
    running = [case.type_by_name[row.type] for row in case.traffic if row.count and row.type in case.type_by_name]
    for end in dict.fromkeys(end for own in running for end in (own.origin, own.destination)):
        if end not in (*diagram.borders, *diagram.tracks, ANY_TRACK):
            users = [own.name for own in running if end in (own.origin, own.destination)]
            remedy = "Give a border that name, or choose another in the traffic table."
            yield Fault(
                "type", users[0], f'"{end}" is no longer drawn, but the traffic uses it ({some(users, 4)}). {remedy}'
            )


def _remarks(case: Case, diagram: Diagram) -> Iterator[Fault]:
    """What has no effect, though it looks as if it had."""
    stray = strays(diagram)
    for run in runs(diagram):
        if run.names[0] in stray and not any(link.track for link in run.links):
            for name in run.names:
                yield Fault("link", name, "This line joins nothing, so it counts for nothing. Join it, or erase it.")
    untagged = set(diagram.tracks).difference(
        *(link.tags for link in diagram.links), *(cell.tags for cell in case.cells)
    )
    for own in case.train_types:
        for tag in (tag for stop in own.stops for tag in stop.deny if tag in untagged):
            yield Fault("type", own.name, f'"{own.name}" denies "{tag}", which is no tag. Fill in its tracks instead.')


def to_save(case: Case, opened: Case) -> Case:
    """The case in a form that loads again: with its routes if they serve its traffic, and else the drawing alone."""
    if case == opened:
        return case
    if case.diagram is None:
        raise InputError("Nothing is drawn yet.")
    # A border that was erased needs no headway.
    case = replace(case, borders=tuple(border for border in case.borders if border.name in case.diagram.borders))
    try:
        validate(whole := _with_tables(case, opened))
    except InputError:
        validate(whole := replace(case, cells=(), routes=()))
    return whole


def as_it_stands(case: Case, opened: Case) -> Case:
    """The case to save, finished or not. If it gives no tables, the old ones stay where they hold a planner's work."""
    with suppress(InputError):
        if (whole := to_save(case, opened)).routes:
            return whole
    recorded = opened.derivation.tables() if opened.derivation else ((), ())
    is_corrected = recorded[1] and recorded != (opened.cells, opened.routes)
    return (
        with_old_tables(case, opened) if is_corrected or has_own_tables(opened) else replace(case, cells=(), routes=())
    )


def with_old_tables(case: Case, opened: Case) -> Case:
    """With a record that its tables are those of the `opened` case, so that a study warns of them."""
    if not opened.routes or (case.derivation and case.derivation.rows):
        return case
    return replace(case, derivation=Derivation(rows_to_save(opened)))


def _with_tables(case: Case, opened: Case) -> Case:
    """The case with the tables of its drawing. Tables that were made by hand stay while the routes would not change."""
    derived = derive(case).case
    before = _derived(opened) if opened.routes else None
    if before and before.routes != opened.routes and _tables(before) == _tables(derived):
        return case
    return derived


def has_own_tables(case: Case) -> bool:
    """Whether the case's interlocking table is other than what its diagram gives."""
    derived = _derived(case) if case.routes else None
    return bool(case.routes) and (derived is None or set(derived.routes) != set(case.routes))


def _derived(case: Case) -> Case | None:
    try:
        return derive(case).case
    except InputError:
        return None


def _tables(case: Case) -> tuple[object, ...]:
    return case.schemes, set(case.cells), set(case.routes)


def _placed(item: Any, place: str) -> Any:
    stops = {"stops": tuple(replace(stop, place=place) for stop in item.stops)} if hasattr(item, "stops") else {}
    return replace(item, place=place, **stops)
