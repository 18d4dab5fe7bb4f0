"""What is allowed but is probably not meant, and changes the answer."""

from typing import Any

from capkit.station.case import Case
from capkit.station.formations.couplings import coupled_types
from capkit.station.validation.findings import Findings, Names


def _tracks_not_locked(case: Case) -> Findings:
    """A reoccupation time stands for the locks of its track."""
    for route in case.routes:
        locked = {lock.cell for lock in route.locks}
        for end in dict.fromkeys((route.origin, route.destination)):
            if locked and end in case.cell_by_name and end not in locked and not case.cell_by_name[end].reoccupation_s:
                yield (
                    route,
                    f'"{route.name}" has no locking row for its own track "{end}", so nothing is allowed for setting '
                    "or clearing it. Add the row.",
                )


def _holds_backwards(case: Case) -> Findings:
    """The holds of the track at either end join up with the dwell, so there a negative length has a meaning."""
    for route in case.routes:
        for lock in route.locks:
            if lock.cell not in (route.origin, route.destination) and lock.before_s + route.run_s + lock.after_s < 0:
                cause = "before_s, run_s and after_s add up to less than 0"
                yield lock, f'"{route.name}" never holds "{lock.cell}": {cause}.'


def _borders_like_cells(case: Case) -> Findings:
    """Any name that is no cell is a border, so a slip of the keyboard makes a new one."""
    seen = {name.casefold(): name for name in case.cell_by_name}
    for route in case.routes:
        for end in (route.origin, route.destination):
            if end not in case.cell_by_name and seen.setdefault(end.casefold(), end) != end:
                yield route, f'"{end}" is taken as a new border. Is it "{seen[end.casefold()]}"?'


def _tags_that_miss(case: Case) -> Findings:
    """A tag that is misspelt on a track, or in deny, raises no error but changes the answer."""
    asked = {tag for train_type in case.train_types for stop in train_type.stops for tag in (*stop.allow, *stop.deny)}
    by_folded = {tag.casefold(): tag for tag in asked}
    tagged: tuple[Any, ...] = (*case.cells, *case.routes)
    for item in tagged:
        for tag in (tag for tag in item.tags if tag not in asked):
            parts = tag.casefold().replace(";", ",").split(",")
            if meant := next((by_folded[part] for part in parts if part in by_folded), None):
                cause = f'the tag "{tag}" does not count as "{meant}". Tags are exact, and separated by spaces.'
                yield item, cause
    given = Names(tag for item in tagged for tag in item.tags)
    for train_type in case.train_types:
        for stop in train_type.stops:
            for tag in stop.deny:
                if tag not in given and (hint := given.hint(tag) or given.hint(tag.split(",")[0])):
                    yield stop, f'no track or route has the denied tag "{tag}".{hint}'


def _lengths_unknown(case: Case) -> Findings:
    running = {traffic.type for traffic in case.traffic if traffic.count} - coupled_types(case)
    for kind in case.train_types if case.shared_tracks else ():
        if not kind.length_m and kind.name in running:
            yield kind, f'"{kind.name}" has no length_m, so it shares no track.'


ODDITIES = (_tracks_not_locked, _holds_backwards, _borders_like_cells, _tags_that_miss, _lengths_unknown)
