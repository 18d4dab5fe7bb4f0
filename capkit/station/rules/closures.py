"""Works: cells that no train may hold for part of the day."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from capkit.core.errors import InputError, did_you_mean
from capkit.core.files.forms.spelling import Spellings
from capkit.core.files.values import DAY_S
from capkit.core.wording import brief_clock
from capkit.station.case import Case, Closure
from capkit.station.diagram.case import JUNCTIONS, Diagram
from capkit.station.holds import Held
from capkit.station.timetable.names import track_named
lazy from capkit.station.diagram.cells import find_cells

_KIND_OF_PLACE = re.compile(r"(platform|track|point)s?|switch(es)?|and", re.IGNORECASE)
_LONGEST_NIGHT_S = 16 * 3600  # "23:00 to 05:00" is a night's work, but "11:00 to 10:00" is a slip


class ClosedSpan(NamedTuple):
    cell: str
    from_s: int
    until_s: int
    name: str


def closed_spans(case: Case) -> list[ClosedSpan]:
    """The closures, by cell and on the timetable's clock. One that is at fault is refused."""
    if faults := [": ".join(fault) for fault in faulty_closures(case)]:
        raise InputError(faults, case.name)
    return [
        ClosedSpan(cell, from_s, until_s, closure.name)
        for closure in case.closures
        for cell in _cells_closed(case, closure)
        for from_s, until_s in _times(closure)
    ]


def _times(closure: Closure) -> list[tuple[int, int]]:
    """A timetable may write half past midnight as 00:30 or as 24:30, so "23:00 to 01:00" closes both."""
    if closure.from_s < closure.until_s:
        return [(closure.from_s, closure.until_s)]
    if closure.from_s > DAY_S or not 0 < closure.until_s + DAY_S - closure.from_s <= _LONGEST_NIGHT_S:
        return []
    night = closure.from_s, closure.until_s + DAY_S
    return [(closure.from_s - DAY_S, closure.until_s), night] if closure.until_s else [night]


def faulty_closures(case: Case) -> Iterator[tuple[str, str]]:
    """The place and the cause of each fault."""
    for closure in case.closures:
        place = closure.place or f'the closure "{closure.name}"'
        if not _times(closure):
            times = f"from {brief_clock(closure.from_s)} until {brief_clock(closure.until_s)}"
            yield place, f"the works last {times}, but must end after they begin. 25:00 is 01:00 on the next day."
        for name in _names(case, closure):
            try:
                cells_named(case, name)
            except InputError as error:
                yield place, error.problems[0]


def _cells_closed(case: Case, closure: Closure) -> list[str]:
    return list(dict.fromkeys(cell for name in _names(case, closure) for cell in cells_named(case, name)))


def _names(case: Case, closure: Closure) -> list[str]:
    """A list is read word by word, so "Platform 2" comes as two items. The first only says what the second is."""
    names = [name for name in closure.cells if name in case.cell_by_name or not _KIND_OF_PLACE.fullmatch(name)]
    return names or list(closure.cells)


def cells_named(case: Case, name: str) -> list[str]:
    """A cell or a track by its name, or the cell of a switch or a link. Schemes may have that in different cells."""
    if name in case.cell_by_name:
        return [name]
    drawn = _cells_of(case.diagram) if case.diagram else {}
    spelt = Spellings([*case.cell_by_name, *drawn])(name)
    if spelt not in drawn:
        spelt = track_named(case, spelt)
    if spelt in case.cell_by_name:
        return [spelt]
    if spelt not in drawn:
        hint = did_you_mean(name, [*case.cell_by_name, *drawn])
        raise InputError(f'The case has no track "{name}", and no cell, switch or link of that name.{hint}')
    if case.cells and not case.cell_by_name.keys() >= set(drawn[spelt]):
        raise InputError(
            f'"{name}" lies in "{drawn[spelt][0]}" on the diagram, but cells.csv has no such cell. Name its cell there.'
        )
    return drawn[spelt]


@lru_cache(maxsize=8)
def _cells_of(diagram: Diagram) -> dict[str, list[str]]:
    """For each link, switch and cell of the diagram."""
    found: dict[str, list[str]] = defaultdict(list)
    for own in [diagram.with_scheme(scheme) for scheme in diagram.schemes] or [diagram]:
        cell_of = find_cells(own).of_link
        for link, cell in cell_of.items():
            found[link].append(cell)
            found[cell].append(cell)
        for node in own.nodes:
            if diagram.node_by_name[node.name].kind in JUNCTIONS:
                links = [leg.link for leg in own.legs[node.name] if leg.link.name in cell_of]
                # A track that ends at a switch has a joint there.
                inner = [link for link in links if not link.track] or links
                found[node.name] += [cell_of[link.name] for link in inner]
    return {name: list(dict.fromkeys(cells)) for name, cells in found.items() if cells}


def on_cells(case: Case) -> tuple[Closure, ...]:
    """The closures by the names of their cells, for a case that is to lose its diagram."""
    return tuple(replace(closure, cells=tuple(_cells_closed(case, closure))) for closure in case.closures)


def with_cells_closed(case: Case, cells: Collection[str]) -> Case:
    """For the whole day: every route goes that leads to, from or over one of them."""
    routes = tuple(route for route in case.routes if not any(lock.cell in cells for lock in route.locks))
    return replace(case, routes=routes).with_tracks_closed(cell for cell in cells if cell in case.tracks)


def in_the_works(case: Case, held: Iterable[Held]) -> Iterator[tuple[Held, ClosedSpan]]:
    """Each train that holds a closed cell, once for each closure."""
    by_cell = defaultdict(list)
    for span in closed_spans(case):
        by_cell[span.cell].append(span)
    seen = set()
    for hold in sorted((hold for hold in held if hold.cell in by_cell), key=lambda hold: hold.start_s):
        for span in by_cell[hold.cell]:
            meets = max(hold.start_s, span.from_s) < min(hold.end_s, span.until_s)
            if meets and (key := (hold.train, span.from_s, span.until_s, span.name)) not in seen:
                seen.add(key)
                yield hold, span
