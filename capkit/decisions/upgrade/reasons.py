"""Why a proposal helps, read from its timetable and that of the station as drawn."""

from collections import Counter
from itertools import combinations_with_replacement

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan
from capkit.core.wording import counted
from capkit.decisions.movements import at_once, movement, routes_taken
from capkit.decisions.upgrade.entries import Entry
from capkit.decisions.upgrade.measures import Found, holds_by_cell
from capkit.decisions.upgrade.schemes import forerunners
from capkit.layout.routing.interlocking import require_diagram
from capkit.station.case import CALLING_ON, Case
from capkit.station.diagram.cells import find_cells
from capkit.station.holds import rows_by_train
from capkit.station.rules.checker import too_close

_BUSY = 0.7  # of the busiest cell of its kind
_RELIEVED = 0.03
_LUCK = "The timetables show no clear cause, so the gain may be the search's luck."


def why(base: Found, found: Found, entry: Entry) -> str:
    if found.timetable is None:
        return ""
    if entry.change.rules:
        return _by_rules(base.case, found, found.timetable)
    old = {new: name for name, new in entry.tracks.items()}
    calling_on = sum(CALLING_ON in route.tags and route.destination in old for route in routes_taken(found))
    if calling_on:
        return f"It lets trains stand on a track together, at the price of {counted(calling_on, 'slow arrival')}."
    clauses = list(filter(None, (_opened(base, found, old), _freed(base, found, old), _relieved(base, found))))
    if not clauses:
        return _LUCK
    return f"It {', and '.join(clauses[-2:])}."


def _by_rules(before: Case, found: Found, timetable: pd.DataFrame) -> str:
    clauses = []
    if trains := timetable.loc[~timetable["track"].isin(before.cells_in_use), "train"].nunique():
        clauses.append(f"{counted(trains, 'train')} on a new track")
    period_s = found.period_s and found.period_s * found.periods
    if pairs := sum(1 for _ in too_close(before, rows_by_train(timetable), 0, period_s)):
        clauses.append(f"{counted(pairs, 'pair')} of moves closer than the present rules allow")
    if clauses:
        return f"Its timetable has {', and '.join(clauses)}."
    return "" if isinstance(found, Plan) else _LUCK


def _opened(base: Found, found: Found, old: dict[str, str]) -> str:
    known = {(movement(route), route.stock) for route in base.case.routes}
    new = Counter(movement(r, old) for r in routes_taken(found) if (movement(r, old), r.stock) not in known)
    if not new:
        return ""
    return f"gives {counted(new.total(), 'movement')} a way that was not there, such as from {new.most_common()[0][0]}"


def _freed(base: Found, found: Found, old: dict[str, str]) -> str:
    """The two movements that could not be made at once, now can, and are made most."""
    uses = Counter(movement(route, old) for route in routes_taken(found))
    before, after = at_once(base.case), at_once(found.case, old)
    freed = [
        pair
        for pair in combinations_with_replacement(sorted(uses.keys() & set(before.index)), 2)
        if after.at[pair] and not before.at[pair]
    ]
    if not freed:
        return ""
    first, second = max(freed, key=lambda pair: uses[pair[0]] * uses[pair[1]])
    return f"lets a train run from {first} while another runs from {second}"


def _relieved(base: Found, found: Found) -> str:
    """The busy cell that binds, or else is spared most. Its busiest part counts, where the change has divided it."""
    if base.timetable is None:
        return ""
    before, after = (holds_by_cell(own).sum() // own.periods for own in (base, found))
    old, new = (require_diagram(own.case) for own in (base, found))
    cell_of, new_cell_of = find_cells(old).of_link, find_cells(new).of_link
    parts: dict[str, set[str]] = {cell: set() for cell in before.index}
    for link in new.links:
        for name in forerunners(old, new, link):
            parts.get(cell_of.get(name, ""), set()).add(new_cell_of.get(link.name, ""))
    kinds = {cell: base.case.cell_by_name[cell].kind for cell in parts}
    most = before.groupby(kinds).max()
    now = {cell: max((after.get(part, 0) for part in own), default=0) for cell, own in parts.items()}
    busy = [c for c in parts if before[c] >= _BUSY * most[kinds[c]] and now[c] <= (1 - _RELIEVED) * before[c]]
    # A track's time includes waiting, which any shorter timetable cuts. So it is the cause only where tracks changed.
    busy = [cell for cell in busy if (kinds[cell] == "track") == (set(new.tracks) != set(old.tracks))] or [
        cell for cell in busy if kinds[cell] != "track"
    ]
    if not busy:
        return ""
    binding = base.binding if isinstance(base, Compression) else ()
    cell = max(busy, key=lambda cell: (cell in binding, before[cell] * (before[cell] - now[cell])))
    what = "track" if kinds[cell] == "track" else "cell"
    return f"cuts the time for which {what} {cell} is held from {before[cell]:,} to {now[cell]:,} s"
