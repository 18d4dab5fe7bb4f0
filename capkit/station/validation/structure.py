"""Faults within and between the tables."""

from collections.abc import Collection, Iterable
from itertools import chain
from typing import Any

from capkit.core.limits import MOST_CELLS, MOST_SECONDS, MOST_TRAINS
from capkit.station.case import ANY_TRACK, RELEASES, Case
from capkit.station.columns import CELLS, MARGINS, RELATIONS, ROUTES, TRAFFIC, TRAIN_TYPES
from capkit.station.validation.findings import Findings, Label, Names, file_of, place_of, warn_of
from capkit.station.validation.portions import coupled_ends, coupling_faults
from capkit.station.validation.windows import window_faults


def structure_faults(case: Case, label: Label = file_of, spoilt: Collection[str] = ()) -> Findings:
    """`spoilt` names the tables that lost rows in reading. What is missing from those is no further fault."""
    if "case" not in spoilt:
        yield from _settings(case, label("case"))
    yield from _outside_their_columns(case)
    yield from _duplicates(case)
    yield from _cells(case, label)
    yield from _routes(case, label, spoilt)
    yield from _traffic(case, label)
    if "train_types" not in spoilt:
        yield from _whole_types(case)
        yield from _unknown_types(case, label)
        yield from coupled_ends(case)
    yield from _stops(case)
    yield from _relations(case)
    yield from coupling_faults(case)
    yield from window_faults(case, label, spoilt)
    for margin in case.margins:
        if not (margin.first and margin.second):
            yield margin, "a margin needs a first and a second movement."


def _settings(case: Case, place: str) -> Findings:
    if not 0 < case.operating_hours <= MOST_SECONDS / 3600:
        most = MOST_SECONDS // 3600
        yield place, f"operating_hours is {case.operating_hours:g}, but must be above 0 and at most {most:,}."
    if case.period_s is not None and not 0 < case.period_s <= MOST_SECONDS:
        yield place, f"period_s is {case.period_s}, but must be above 0 and at most {MOST_SECONDS:,}."
    if case.release not in RELEASES:
        yield place, f'release is "{case.release}", but must be one of: {", ".join(RELEASES)}.'
    for scheme in sorted({scheme for scheme in case.schemes if case.schemes.count(scheme) > 1}):
        yield place, f'scheme "{scheme}" is listed twice.'
    known = Names(case.schemes)
    for item in chain[Any](case.routes, case.margins):
        for scheme in item.schemes:
            if scheme not in known:
                yield item, f'scheme "{scheme}" is not among the schemes in {place}.{known.hint(scheme)}'


def _outside_their_columns(case: Case) -> Findings:
    """What the reader refuses in a file, in a case that was put together in Python."""
    stops = [stop for kind in case.train_types for stop in kind.stops]
    for table in (CELLS, ROUTES, TRAIN_TYPES, TRAFFIC, RELATIONS, MARGINS):
        items = stops if table is TRAIN_TYPES else getattr(case, table.name)
        for column in table.columns:
            if column.kind not in ("choice", "seconds", "whole"):
                continue
            for item in items:
                value = getattr(item, column.name, None)
                if column.choices and value not in column.choices:
                    yield item, f'{column.name} is "{value}", but must be {" or ".join(column.choices)}.'
                elif not column.choices and value is not None and value < column.least:
                    yield item, f"{column.name} is {value}, but must be at least {column.least}."


def _duplicates(case: Case) -> Findings:
    tables: list[tuple[str, str, Iterable[Any]]] = [
        ("cell", "name", case.cells),
        ("route", "name", case.routes),
        ("type", "name", case.train_types),
        ("type", "type", case.traffic),
        ("border", "name", case.borders),
        ("train", "train", case.windows),
        *((f'in route "{route.name}", cell', "cell", route.locks) for route in case.routes),
    ]
    for what, attribute, items in tables:
        first: dict[str, Any] = {}
        for item in items:
            name = getattr(item, attribute)
            if name in first:
                yield item, f'{what} "{name}" is already in {place_of(first[name])}.'
            first.setdefault(name, item)


def _cells(case: Case, label: Label) -> Findings:
    if len(case.cells) > MOST_CELLS:
        yield label("cells"), f"there are {len(case.cells):,} cells; the limit is {MOST_CELLS:,}."
    for cell in case.cells:
        if cell.reoccupation_s and cell.kind != "track":
            cause = "no train stops there. Leave it empty, and give a margin between the moves that cross it."
            yield cell, f'"{cell.name}" has a reoccupation_s, but is a throat: {cause}'
        if cell.shared and (cell.kind != "track" or not cell.length_m):
            yield cell, f'"{cell.name}" is shared, so it must be a track with a length_m.'
        if cell.name == ANY_TRACK:
            yield cell, f'"{ANY_TRACK}" means any track, and cannot name a cell.'


def _routes(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    cells, tracks = Names(case.cell_by_name), Names(case.tracks)
    for route in case.routes:
        ends = route.origin, route.destination
        if not route.locks and not case.has_planning_rules and {"locking", "margins"}.isdisjoint(spoilt):
            yield route, f'route "{route.name}" has no rows in {label("locking")}.'
        if ANY_TRACK in ends:
            yield route, f'route "{route.name}" must name its border or track: "{ANY_TRACK}" is for train types.'
        for end in ends:
            if end in cells and end not in tracks:
                yield route, f'route "{route.name}" ends at "{end}", a throat cell. Name a border or a track.'
        if "cells" in spoilt:
            continue
        if not any(end in cells for end in ends):
            cause = f'neither "{ends[0]}" nor "{ends[1]}" is a track in {label("cells")}'
            hint = tracks.hint(ends[1]) or tracks.hint(ends[0]) or " Split it at a track: trains may pass there."
            yield route, f'route "{route.name}" runs between two borders: {cause}.{hint}'
        for lock in route.locks:
            if lock.cell not in cells:
                yield (
                    lock,
                    f'cell "{lock.cell}" is not in {label("cells")}.{cells.hint(lock.cell)}',
                )


def _whole_types(case: Case) -> Findings:
    for kind in case.train_types:
        if not kind.stops:
            yield kind, f'"{kind.name}" has no stop.'
            continue
        if not kind.origin:
            yield kind, f'"from" is empty on the first row of "{kind.name}".'
        if not kind.destination:
            yield kind.stops[-1], f'"to" is empty on the last row of "{kind.name}".'
        if kind.stops[0].slack_s:
            cause = "which no run between tracks leads to. Give it on the row of the stop where that run ends."
            yield kind, f'"{kind.name}" has a slack_s on its first row, {cause}'


def _unknown_types(case: Case, label: Label) -> Findings:
    types = Names(case.type_by_name)
    uses: list[tuple[Any, str]] = [(item, item.type) for item in chain[Any](case.traffic, case.relations, case.windows)]
    uses += [(relation, relation.other_type) for relation in case.relations]
    uses += [(coupling, name) for coupling in case.couplings for name in coupling.from_types + coupling.to_types]
    for item, name in uses:
        if name not in types:
            yield item, f'type "{name}" is not in {label("train_types")}.{types.hint(name)}'


def _stops(case: Case) -> Findings:
    for kind in case.train_types:
        for stop in kind.stops:
            if stop.min_dwell_s > stop.max_dwell_s:
                limits = f"min_dwell_s {stop.min_dwell_s} is above max_dwell_s {stop.max_dwell_s}"
                yield stop, f'the dwell limits of "{kind.name}" are crossed: {limits}.'
            for tag in sorted(set(stop.allow) & set(stop.deny)):
                yield stop, f'"{kind.name}" has the tag "{tag}" in both allow and deny.'
            if stop.optional and stop.turnback:
                yield stop, f'this stop of "{kind.name}" is optional, but a train cannot pass where it turns back.'


def _traffic(case: Case, label: Label) -> Findings:
    if case.trains > MOST_TRAINS:
        yield label("traffic"), f"there are {case.trains:,} trains; the limit is {MOST_TRAINS:,}."
    for traffic in case.traffic:
        if (traffic.at_s or 0) > (case.period_s or MOST_SECONDS):
            yield (
                traffic,
                f'at_s of "{traffic.type}" is {traffic.at_s}, which is after the period of {case.period_s} s.',
            )


def _relations(case: Case) -> Findings:
    for relation in case.relations:
        for name, event in ((relation.type, relation.event), (relation.other_type, relation.other_event)):
            kind = case.type_by_name.get(name)
            if kind and case.is_platform_end(kind.origin if event == "arrival" else kind.destination):
                yield relation, f'"{name}" has no {event}: it {"starts" if event == "arrival" else "stays"} on a track.'
        if relation.least_s > relation.most_s:
            yield relation, f"the limits are crossed: least_s {relation.least_s} is above most_s {relation.most_s}."


def unknown_ends(case: Case, label: Label) -> Findings:
    """Only for a whole case: one scheme, or a closed track, may rightly leave a border with no route."""
    borders = [*case.border_names, *(case.diagram.borders if case.diagram else ())]
    ends = Names([*borders, *case.tracks, *(case.diagram.tracks if case.diagram else ()), ANY_TRACK])
    listed = f" The borders are: {', '.join(list(dict.fromkeys(borders))[:20])}." if borders else ""
    running = {traffic.type for traffic in case.traffic if traffic.count}
    idle = []
    for train_type in case.train_types:
        last = train_type.stops[-1] if train_type.stops else train_type
        for where, way, end in ((train_type, "from", train_type.origin), (last, "to", train_type.destination)):
            if end and end not in ends:
                cause = f'no route leads "{train_type.name}" {way} "{end}", which is no border or track.'
                finding = where, cause + (ends.hint(end) or listed)
                if train_type.name in running:
                    yield finding
                else:
                    idle.append(finding)
    warn_of(idle)
    known = Names(borders)
    for border in case.borders:
        if border.name not in known:
            cause = f'no route in {label("routes")} crosses a border "{border.name}".'
            yield border, cause + (known.hint(border.name) or listed)
