"""Faults within and between the tables."""

from collections.abc import Collection, Iterable
from typing import Any

from capkit.core.errors import Problems
from capkit.core.limits import MOST_CELLS, MOST_SECONDS, MOST_TRAINS
from capkit.station.case import ANY_TRACK, EVENTS, RELEASES, Case
from capkit.station.formations.couplings import coupling_faults
from capkit.station.validation.findings import Findings, Label, Names, place_of, warn
from capkit.station.validation.rules import rule_faults
from capkit.station.validation.windows import window_faults


def add_structure_faults(case: Case, problems: Problems, label: Label, spoilt: Collection[str]) -> None:
    for check in (
        _settings,
        _duplicates,
        _cells,
        _routes,
        _train_types,
        _traffic,
        _relations,
        _couplings,
        rule_faults,
        window_faults,
    ):
        for place, cause in check(case, label, spoilt):
            problems.add(place, cause)


def _settings(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    if "case" in spoilt:
        return
    if not 0 < case.operating_hours <= MOST_SECONDS / 3600:
        most = MOST_SECONDS // 3600
        yield label("case"), f"operating_hours is {case.operating_hours:g}, but must be above 0 and at most {most:,}."
    if case.period_s is not None and not 0 < case.period_s <= MOST_SECONDS:
        yield label("case"), f"period_s is {case.period_s}, but must be above 0 and at most {MOST_SECONDS:,}."
    if case.release not in RELEASES:
        yield label("case"), f'release is "{case.release}", but must be one of: {", ".join(RELEASES)}.'
    for scheme in sorted({scheme for scheme in case.schemes if case.schemes.count(scheme) > 1}):
        yield label("case"), f'scheme "{scheme}" is listed twice.'
    known = Names(case.schemes)
    for table, items in (("routes", case.routes), ("margins", case.margins)):
        for item in items:
            for scheme in (scheme for scheme in item.schemes if scheme not in known):
                cause = f'scheme "{scheme}" is not among the schemes in {label("case")}.{known.hint(scheme)}'
                yield place_of(item, table), cause


def _duplicates(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    tables: list[tuple[str, str, str, Iterable[Any]]] = [
        ("cells", "cell", "name", case.cells),
        ("routes", "route", "name", case.routes),
        ("train_types", "type", "name", case.train_types),
        ("traffic", "type", "type", case.traffic),
        ("borders", "border", "name", case.borders),
        ("windows", "train", "train", case.windows),
        *(("locking", f'in route "{route.name}", cell', "cell", route.locks) for route in case.routes),
    ]
    for table, what, attribute, items in tables:
        first: dict[str, str] = {}
        for item in items:
            name = getattr(item, attribute)
            if name in first:
                yield place_of(item, table), f'{what} "{name}" is already in {first[name]}.'
            first.setdefault(name, place_of(item, table))


def _cells(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    if len(case.cells) > MOST_CELLS:
        yield label("cells"), f"there are {len(case.cells):,} cells; the limit is {MOST_CELLS:,}."
    for cell in case.cells:
        if cell.kind not in ("track", "throat"):
            yield place_of(cell, "cells"), f'kind is "{cell.kind}", but must be track or throat.'
        if cell.shared and (cell.kind != "track" or not cell.length_m):
            yield place_of(cell, "cells"), f'"{cell.name}" is shared, so it must be a track with a length_m.'
        if cell.name == ANY_TRACK:
            yield place_of(cell, "cells"), f'"{ANY_TRACK}" means any track, and cannot name a cell.'


def _routes(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    cells, tracks = Names(case.cell_by_name), Names(case.tracks)
    for route in case.routes:
        place, ends = place_of(route, "routes"), (route.origin, route.destination)
        if route.run_s < 0:
            yield place, f'run_s of "{route.name}" is {route.run_s}, but must be at least 0.'
        if not route.locks and not case.has_planning_rules and {"locking", "margins"}.isdisjoint(spoilt):
            yield place, f'route "{route.name}" has no rows in {label("locking")}.'
        if ANY_TRACK in ends:
            yield place, f'route "{route.name}" must name its border or track: "{ANY_TRACK}" is for train types.'
        for end in ends:
            if end in cells and end not in tracks:
                yield place, f'route "{route.name}" ends at "{end}", a throat cell. Name a border or a track.'
        if "cells" in spoilt:
            continue
        if not any(end in cells for end in ends):
            cause = f'neither "{ends[0]}" nor "{ends[1]}" is a track in {label("cells")}'
            hint = tracks.hint(ends[1]) or tracks.hint(ends[0]) or " Split it at a track: trains may pass there."
            yield place, f'route "{route.name}" runs between two borders: {cause}.{hint}'
        for lock in route.locks:
            if lock.cell not in cells:
                yield (
                    place_of(lock, "locking"),
                    f'cell "{lock.cell}" is not in {label("cells")}.{cells.hint(lock.cell)}',
                )


def _train_types(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    for train_type in case.train_types:
        name, place = train_type.name, place_of(train_type, "train_types")
        if not train_type.stops:
            yield place, f'"{name}" has no stop.'
            continue
        if not train_type.origin and "train_types" not in spoilt:
            yield place, f'"from" is empty on the first row of "{name}".'
        if not train_type.destination and "train_types" not in spoilt:
            yield place_of(train_type.stops[-1], place), f'"to" is empty on the last row of "{name}".'
        for stop in train_type.stops:
            if stop.min_dwell_s < 0:
                yield place_of(stop, place), f'min_dwell_s of "{name}" is {stop.min_dwell_s}, but must be at least 0.'
            if stop.min_dwell_s > stop.max_dwell_s:
                limits = f"min_dwell_s {stop.min_dwell_s} is above max_dwell_s {stop.max_dwell_s}"
                yield place_of(stop, place), f'the dwell limits of "{name}" are crossed: {limits}.'
            for tag in sorted(set(stop.allow) & set(stop.deny)):
                yield place_of(stop, place), f'"{name}" has the tag "{tag}" in both allow and deny.'


def _traffic(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    types = Names(case.type_by_name)
    if case.trains > MOST_TRAINS:
        yield label("traffic"), f"there are {case.trains:,} trains; the limit is {MOST_TRAINS:,}."
    for traffic in case.traffic:
        place = place_of(traffic, "traffic")
        if traffic.type not in types and "train_types" not in spoilt:
            yield place, f'type "{traffic.type}" is not in {label("train_types")}.{types.hint(traffic.type)}'
        if traffic.count < 0:
            yield place, f'the count of "{traffic.type}" is {traffic.count}, but must be at least 0.'
        if traffic.at_s is not None and traffic.at_s > (case.period_s or MOST_SECONDS):
            yield place, f'at_s of "{traffic.type}" is {traffic.at_s}, which is after the period of {case.period_s} s.'


def _relations(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    types = Names(case.type_by_name)
    for relation in case.relations:
        place = place_of(relation, "relations")
        for name, event in ((relation.type, relation.event), (relation.other_type, relation.other_event)):
            if event not in EVENTS:
                yield place, f'the event of "{name}" is "{event}", but must be arrival or departure.'
            if name not in types:
                if "train_types" not in spoilt:
                    yield place, f'type "{name}" is not in {label("train_types")}.{types.hint(name)}'
                continue
            train_type = case.type_by_name[name]
            if case.is_platform_end(train_type.origin if event == "arrival" else train_type.destination):
                yield place, f'"{name}" has no {event}: it {"starts" if event == "arrival" else "stays"} on a track.'
        if relation.least_s > relation.most_s:
            yield place, f"the limits are crossed: least_s {relation.least_s} is above most_s {relation.most_s}."


def _couplings(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    return coupling_faults(case, "train_types" not in spoilt)


def unknown_ends(case: Case, label: Label) -> Findings:
    """Only for a whole case: one scheme, or a closed track, may rightly leave a border with no route."""
    borders = [*case.border_names, *(case.diagram.borders if case.diagram else ())]
    ends = Names([*borders, *case.tracks, *(case.diagram.tracks if case.diagram else ()), ANY_TRACK])
    listed = f" The borders are: {', '.join(list(dict.fromkeys(borders))[:20])}." if borders else ""
    running = {traffic.type for traffic in case.traffic if traffic.count}
    idle = []
    for train_type in case.train_types:
        place = place_of(train_type, "train_types")
        last = place_of(train_type.stops[-1], place) if train_type.stops else place
        for where, way, end in ((place, "from", train_type.origin), (last, "to", train_type.destination)):
            if end and end not in ends:
                cause = f'no route leads "{train_type.name}" {way} "{end}", which is no border or track.'
                finding = where, cause + (ends.hint(end) or listed)
                if train_type.name in running:
                    yield finding
                else:
                    idle.append(finding)
    warn(idle)
    known = Names(borders)
    for border in case.borders:
        if border.name not in known:
            cause = f'no route in {label("routes")} crosses a border "{border.name}".'
            yield place_of(border, "borders"), cause + (known.hint(border.name) or listed)
