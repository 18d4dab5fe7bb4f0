"""A user's corrections to derived tables, carried over to tables that are derived anew.

Three versions of each cell and route are compared: as first derived, as the user has it, and as derived now. Whatever
the user changed stays. Where a number has changed on both sides, the more cautious one holds.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import takewhile
from typing import Any, NamedTuple

from capkit.core.files.values import join_list
from capkit.station.case import CALLING_ON, PASS_IN, PASS_OUT, Case, Cell, Lock, Route

KEPT, REVIEW, LOST = "kept", "review", "lost"
_COLUMNS = {"origin": "from", "destination": "to"}


class Correction(NamedTuple):
    item: str
    correction: str
    outcome: str = KEPT
    reason: str = ""


def identity(route: Route) -> tuple:
    """What stays the same when a route is only timed again. What it holds beyond its track is no part of that."""
    cells = frozenset(takewhile(route.destination.__ne__, (lock.cell for lock in route.locks)))
    return route.origin, route.destination, cells


def as_derived(case: Case) -> tuple[Route, ...]:
    """The case's routes before any correction, but under the names that the user has given them."""
    routes = case.derivation.tables()[1] if case.derivation and case.routes else ()
    if case.schemes:
        routes = tuple(_within(route, case) for route in routes if set(route.schemes or case.schemes) & {*case.schemes})
    names = {route.name for route in routes}
    renamed = {(kind_of(route), route.schemes): route.name for route in case.routes if route.name not in names}
    return tuple(
        r if r.name in case.route_by_name else replace(r, name=renamed.pop((kind_of(r), r.schemes), r.name))
        for r in routes
    )


def kind_of(route: Route) -> tuple:
    """Its identity, with the stock and tags that tell apart the routes over one set of cells."""
    return identity(route), route.stock, _manner(route)


def _manner(route: Route) -> frozenset[str]:
    return frozenset(route.tags) & {CALLING_ON, PASS_OUT, PASS_IN}


def with_own_columns(cells: tuple[Cell, ...], given: Case, shared: set[str]) -> tuple[Cell, ...]:
    """Derived cells with what the `given` case says of them and no diagram does."""
    drawn = {cell.name for cell in given.derivation.tables()[0] if cell.station} if given.derivation else set()
    kept = []
    for cell in cells:
        own = given.cell_by_name.get(cell.name, cell)
        station = cell.station or ("" if cell.name in drawn else own.station)
        is_shared = cell.shared or (cell.name in shared and bool(cell.length_m))
        kept.append(replace(cell, station=station, reoccupation_s=own.reoccupation_s, shared=is_shared))
    return tuple(kept)


def shared_by_hand(case: Case) -> set[str]:
    drawn = {cell.name for cell in case.derivation.tables()[0] if cell.shared} if case.derivation else set()
    return set(case.shared_tracks) - drawn


def keep_corrections(given: Case, routes: tuple[Route, ...], derived: Case) -> tuple[Case, list[Correction]]:
    """`derived` with the corrections that `given` has to its `routes` as derived, and what became of each."""
    if not (given.derivation and routes):
        return derived, list(_replaced(given, derived))
    merge = _Merge(given, derived)
    cells = {cell.name: cell for cell in merge.cells(given.derivation.tables()[0])}
    merged = (*merge.routes(routes, cells), *merge.added_routes(routes, cells))
    used = {name for route in merged for name in (route.origin, route.destination, *(k.cell for k in route.locks))}
    kept = tuple(cell for name, cell in cells.items() if name in used or name not in merge.deleted_cells)
    for name in merge.deleted_cells & cells.keys():
        merge.note(f"cell {name}", "deleted", *((LOST, "A route holds it.") if name in used else ()))
    return replace(derived, cells=kept, routes=merged), sorted(merge.notes, key=lambda note: note.outcome == KEPT)


def _within(route: Route, case: Case) -> Route:
    schemes = tuple(scheme for scheme in route.schemes if scheme in case.schemes)
    return replace(route, schemes=schemes if len(schemes) < len(case.schemes) else ())


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(join_list(value) if isinstance(value, tuple) else value)


def _changes[Row: (Cell, Route, Lock)](old: Row, own: Row) -> Iterator[tuple[str, str]]:
    """Each field that differs, and the change in words."""
    for name in (field.name for field in fields(own) if field.compare and field.name not in ("name", "locks")):
        if (was := getattr(old, name)) != (now := getattr(own, name)):
            was, now = ("empty" if value in (None, "", ()) else _shown(value) for value in (was, now))
            yield name, f"{_COLUMNS.get(name, name)} {now} instead of {was}"


def _route_changes(old: Route, own: Route) -> list[str]:
    locks, cells = {lock.cell: lock for lock in old.locks}, {lock.cell for lock in own.locks}
    return [
        *(words for _, words in _changes(old, own)),
        *(f"{k.cell} {words}" for k in own.locks if k.cell in locks for _, words in _changes(locks[k.cell], k)),
        *(_holds(lock) for lock in own.locks if lock.cell not in locks),
        *(f"does not hold {cell}" for cell in locks if cell not in cells),
    ]


def _tags(was: tuple[str, ...], mine: tuple[str, ...], now: tuple[str, ...]) -> tuple[str, ...]:
    kept = (tag for tag in mine if tag in now or tag not in was)
    return (*kept, *(tag for tag in now if tag not in (*was, *mine)))


def _holds(lock: Lock) -> str:
    return f"also holds {lock.cell} (before_s {lock.before_s}, after_s {lock.after_s})"


def _replaced(given: Case, derived: Case) -> Iterator[Correction]:
    """With no record, a correction cannot be told from a change to the diagram. Every difference is listed."""
    reason = "The tables were replaced whole."
    for cell in given.cells:
        if (new := derived.cell_by_name.get(cell.name)) and (changes := [words for _, words in _changes(new, cell)]):
            yield Correction(f"cell {cell.name}", "; ".join(changes), LOST, reason)
    for route in given.routes:
        fresh = derived.route_by_name.get(route.name)
        if changes := _route_changes(fresh, route) if fresh else [_whole(route)]:
            yield Correction(f"route {route.name}", "; ".join(changes), LOST, reason)


def _whole(route: Route) -> str:
    locks = ", ".join(f"{lock.cell} ({lock.before_s}, {lock.after_s})" for lock in route.locks)
    return f"from {route.origin} to {route.destination} in {route.run_s} s over {locks}"


class _Merge:
    def __init__(self, given: Case, derived: Case) -> None:
        self.given, self.derived = given, derived
        self.notes: list[Correction] = []
        self.deleted_cells: set[str] = set()

    def note(self, *correction: str) -> None:
        self.notes.append(Correction(*correction))

    def _row[Row: (Cell, Route, Lock)](self, item: str, old: Row, own: Row, new: Row, prefix: str = "") -> Row:
        values: dict[str, Any] = {}
        for name, words in _changes(old, own):
            versions: list[Any] = [getattr(row, name) for row in (old, own, new)]
            was, mine, now = versions
            values[name], outcome = mine, KEPT
            if name == "tags":
                values[name] = _tags(was, mine, now)
            elif now not in (was, mine):
                if name.endswith(("_s", "_m")) and None not in (mine, now):
                    values[name] = max(mine, now) if name.endswith("_s") else min(mine, now)
                outcome = REVIEW if values[name] == mine else LOST
            self.note(item, prefix + words, outcome, "" if outcome == KEPT else f"The diagram now gives {_shown(now)}.")
        return replace(new, **values)

    def cells(self, first: tuple[Cell, ...]) -> Iterator[Cell]:
        old, own, new = {cell.name: cell for cell in first}, self.given.cell_by_name, self.derived.cell_by_name
        self.deleted_cells = old.keys() - own.keys()
        for name, cell in new.items():
            yield self._row(f"cell {name}", old[name], own[name], cell) if name in old and name in own else cell
        for name, cell in own.items():
            if name not in old and name not in new:
                self.note(f"cell {name}", "added")
                yield cell
            elif name not in old and cell != new[name]:
                self.note(f"cell {name}", "added", LOST, "The diagram now has a cell of this name.")
            elif name not in new and (changes := [words for _, words in _changes(old[name], cell)]):
                self.note(f"cell {name}", "; ".join(changes), LOST, "The diagram no longer has this cell.")

    def routes(self, first: tuple[Route, ...], cells: dict[str, Cell]) -> Iterator[Route]:
        """A route that is new only in its stock or scheme takes the corrections of its twin."""
        by_name, own = {route.name: route for route in first}, self.given.route_by_name

        def likeness(route: Route) -> tuple[bool, bool]:
            return not _manner(route), route.name in own

        twins = {identity(route): route for route in sorted(first, key=likeness)}
        followed = set()
        for new in self.derived.routes:
            old = by_name.get(new.name) or (None if new.name in own else twins.get(identity(new)))
            if old is None:
                if new.name not in own:
                    yield new
                continue
            followed.add(old.name)
            if old.name in own:
                yield self._route(old, _within(own[old.name], self.given), new, cells)
            else:
                self.note(f"route {new.name}", "deleted")
        for old in (route for route in first if route.name not in followed):
            if changes := _route_changes(old, _within(own[old.name], self.given)) if old.name in own else ["deleted"]:
                self.note(f"route {old.name}", "; ".join(changes), LOST, "The diagram no longer gives it these cells.")

    def _route(self, old: Route, own: Route, new: Route, cells: dict[str, Cell]) -> Route:
        if old == own:
            return new
        item, before, after = f"route {new.name}", {k.cell: k for k in old.locks}, {k.cell: k for k in new.locks}
        locks = []
        for lock in own.locks:
            if lock.cell in before and lock.cell in after:
                locks.append(self._row(item, before[lock.cell], lock, after[lock.cell], f"{lock.cell} "))
            elif lock == before.get(lock.cell):
                continue  # an overlap that the diagram no longer gives
            elif lock.cell in cells:
                locks.append(lock)
                is_same = (old.run_s, old.locks) == (new.run_s, new.locks)
                self.note(item, _holds(lock), *(() if is_same else (REVIEW, "The route's other times have changed.")))
            else:
                self.note(item, _holds(lock), LOST, "The diagram no longer has this cell.")
        held = {lock.cell for lock in own.locks}
        locks += [lock for cell, lock in after.items() if cell not in before and cell not in held]
        for cell in (cell for cell in before if cell not in held):
            self.note(item, f"does not hold {cell}")
        return replace(self._row(item, old, own, new), locks=tuple(locks))

    def added_routes(self, first: tuple[Route, ...], cells: dict[str, Cell]) -> Iterator[Route]:
        names = {route.name for route in first}
        ends = {end for route in first for end in (route.origin, route.destination)}
        ends -= {*self.derived.border_names, *self.derived.tracks}
        gone = ends | (self.given.cell_by_name.keys() - cells.keys())
        is_same = set(first) == set(self.derived.routes)
        for route in (route for route in self.given.routes if route.name not in names):
            item, words = f"route {route.name}", f"added, {_whole(route)}"
            if lacking := sorted(gone & {route.origin, route.destination, *(lock.cell for lock in route.locks)}):
                self.note(item, words, LOST, f"The diagram no longer has {', '.join(lacking)}.")
            else:
                self.note(item, words, *(() if is_same else (REVIEW, "It was not timed again, as the others were.")))
                yield route
