"""What a case's interlocking tables were made from, and what they held before anyone corrected them.

The record travels with the case as the table `as_derived`. It shows when the diagram, the signalling or the trains have
changed since, and lets `routes` tell a user's corrections from its own earlier work.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.errors import InputError, Problems
from capkit.core.files.tables import Column, Source, Table
from capkit.core.resources import DATA
from capkit.core.wording import some
from capkit.station.case import Case, Cell, Lock, Route, Stop, TrainType
from capkit.station.diagram.case import Stock

AS_DERIVED = Table(
    "as_derived",
    (Column("item", note="What the row records.", default=""), Column("value", note="Its record.", default="")),
    "Kept by capkit, to notice changes to the diagram and to keep your corrections. Do not edit it.",
)
_DRAWING_ONLY = ("x", "y", "bends", "lat", "lon", "assumed")
# Files that are copied or unpacked together get times that differ a little.
_WRITTEN_TOGETHER_S = 2.0


@dataclass(frozen=True)
class Derivation:
    """`outdated` says why the tables no longer fit, as found when the case was read.

    `set_aside` has the user's cells and routes while the diagram is rebuilt, so that their corrections are kept.
    """

    rows: tuple[tuple[str, str], ...] = ()
    outdated: str = ""
    set_aside: tuple[tuple[Cell, ...], tuple[Route, ...]] | None = field(default=None, compare=False, repr=False)

    def values(self, item: str) -> list[str]:
        return [value for own, value in self.rows if own == item]

    def tables(self) -> tuple[tuple[Cell, ...], tuple[Route, ...]]:
        """The cells and routes as they were derived. There are none if the tables came from elsewhere."""
        try:
            cells = tuple(Cell(**_decoded(value)) for value in self.values("cell"))
            routes = (Route(**_decoded(value)) for value in self.values("route"))
            return cells, tuple(replace(r, locks=tuple(Lock(*lock) for lock in list[Any](r.locks))) for r in routes)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError("as_derived is damaged. Delete it, and make your corrections again.") from error

    def with_tables(self, cells: tuple[Cell, ...], routes: tuple[Route, ...]) -> Derivation:
        rows = [row for row in self.rows if row[0] not in ("cell", "route")]
        rows += [("cell", _encoded(_given(cell))) for cell in cells]
        for route in routes:
            locks = [[lock.cell, lock.before_s, lock.after_s] for lock in route.locks]
            rows.append(("route", json.dumps(_given(route) | {"locks": locks}, separators=(",", ":"))))
        return replace(self, rows=tuple(rows))


def record(case: Case, cells: tuple[Cell, ...]) -> Derivation:
    """Of a case whose tables have just been derived. `cells` are as the diagram alone gives them."""
    return Derivation(tuple(_inputs(case))).with_tables(cells, case.routes)


def rows_to_save(case: Case) -> tuple[tuple[str, str], ...]:
    """Tables from elsewhere are taken to fit the diagram that they are saved with."""
    return case.derivation.rows if case.derivation and case.derivation.rows else tuple(_inputs(case))


def without_tables(case: Case) -> Case:
    """For a case whose diagram is about to change, so that no study can rest on the old tables."""
    kept = case.derivation
    has_own_columns = any(cell.station or cell.reoccupation_s for cell in case.cells)
    if case.routes and (has_own_columns or (kept and kept.values("route"))):
        kept = Derivation(kept.rows if kept else (), set_aside=(case.cells, case.routes))
    return replace(case, cells=(), routes=(), derivation=kept)


def with_tables_back(case: Case) -> Case:
    if case.routes or not (case.derivation and case.derivation.set_aside):
        return case
    cells, routes = case.derivation.set_aside
    return replace(case, cells=cells, routes=routes)


def read(source: Source, case: Case) -> Case:
    if not (case.diagram and case.routes):
        return case
    found = Derivation(tuple((r["item"], r["value"]) for r in source.rows(AS_DERIVED, Problems(), required=False)))
    if found.values("diagram"):
        cause, remedy = " and ".join(_changes(case, found)), f"delete {source.label(AS_DERIVED)}"
    else:
        cause, remedy = _saved_later(source), "save locking.csv again"
    keeps = ", which keeps your corrections" if found.values("route") else ""
    outdated = (
        f"The routes and blocking times of {case.name} are older than {cause}, and the answer rests on them. "
        f"Derive them again with `capkit routes`{keeps}. If they are right as they are, {remedy}."
    )
    return replace(case, derivation=replace(found, outdated=outdated if cause else ""))


def tables(case: Case) -> dict[str, pd.DataFrame]:
    if not (case.diagram and case.routes):
        return {}
    return {AS_DERIVED.name: pd.DataFrame(rows_to_save(case), columns=AS_DERIVED.column_names, dtype=object)}


def _inputs(case: Case) -> Iterator[tuple[str, str]]:
    yield from (("diagram", digest) for digest in _diagram_digests(case))
    yield "signalling", _signalling(case)
    yield from (("meeting", meeting) for meeting in _meetings(case))
    yield from (("train", train) for train in dict.fromkeys(_timed_as(case, t) for t in case.train_types))


def _changes(case: Case, found: Derivation) -> Iterator[str]:
    if not set(_diagram_digests(case)) <= set(found.values("diagram")):
        yield "its diagram or stock"
    if _signalling(case) not in found.values("signalling"):
        yield "its [signalling] settings"
    if new := list(_untimed(case, set(found.values("train")))):
        yield f"the length, stock or passing of its train types ({some(new, 4)})"
    if found.values("route") and not set(_meetings(case)) <= set(found.values("meeting")):
        yield "its shared tracks or couplings"


def _untimed(case: Case, timed: set[str]) -> Iterator[str]:
    """Routes are timed for the longest train that fits, so a type that is shorter than all those changes nothing."""
    now = {train_type.name: _timed_as(case, train_type) for train_type in case.train_types}
    stopping = [train for train in map(json.loads, timed & set(now.values())) if "passes" not in train]
    for name, own in ((name, json.loads(text)) for name, text in now.items() if text not in timed):
        lengths = [train["length_m"] for train in stopping if train["stock"] == own["stock"]]
        if "passes" in own or own["length_m"] > min(lengths, default=0):
            yield name


def _meetings(case: Case) -> Iterator[str]:
    """Where a train enters an occupied track, for which it needs a route of its own."""
    yield from (_encoded({"track": track}) for track in case.shared_tracks)
    yield from (_encoded({"from": origin}) for origin in joining_origins(case))


def joining_origins(case: Case) -> list[str]:
    """The borders and tracks from which a portion may come to join another."""
    names = (name for coupling in case.couplings if len(coupling.from_types) > 1 for name in coupling.from_types)
    types = (case.type_by_name[name] for name in names if name in case.type_by_name)
    tracks = case.diagram.tracks if case.diagram else ()
    return sorted({end for t in types for end in (tracks if len(t.stops) > 1 else (t.origin,))})


def _saved_later(source: Source) -> str:
    """With no record, the files' times are all there is to go by."""
    folder = Path(source.name)

    def saved_s(table: str) -> float:
        return file.stat().st_mtime if (file := folder / source.label(table)).is_file() else 0.0

    if folder.parent == DATA or not (tables_s := max(map(saved_s, ("cells", "routes", "locking")))):
        return ""
    later = (table for table in ("nodes", "links", "stock") if saved_s(table) > tables_s + _WRITTEN_TOGETHER_S)
    return " and ".join(map(source.label, later))


def _diagram_digests(case: Case) -> Iterator[str]:
    """One for each scheme, so that a case may be narrowed to any. Where things are drawn, and in which row, is free."""
    assert case.diagram
    for diagram in [case.diagram.with_scheme(scheme) for scheme in case.schemes] or [case.diagram]:
        things = (*diagram.nodes, *diagram.links, *diagram.stock, *diagram.signal_routes)
        lines = sorted(_encoded({k: v for k, v in _given(thing).items() if k not in _DRAWING_ONLY}) for thing in things)
        yield "sha256:" + hashlib.sha256("".join(lines).encode()).hexdigest()[:16]


def _signalling(case: Case) -> str:
    settings = sorted(case.settings.get("signalling", {}).items())
    return _encoded({key: value for key, value in settings if key != "assumed"})


def may_pass(stop: Stop) -> bool:
    """Whether a run at speed is timed there."""
    return (stop.optional or not stop.max_dwell_s) and not stop.turnback


def _timed_as(case: Case, train_type: TrainType) -> str:
    """What a type's times depend on. One that passes has routes of its own."""
    assert case.diagram
    every = case.diagram.stock or (Stock(),)
    stock = next((stock for stock in every if stock.name == train_type.stock.partition("/passing-")[0]), every[0])
    facts = {"stock": train_type.stock or stock.name, "length_m": train_type.length_m or stock.length_m}
    if any(map(may_pass, train_type.stops)):
        tags = (sorted(own) for stop in train_type.stops for own in (stop.allow, stop.deny))
        facts["passes"] = [train_type.origin, train_type.destination, *tags]
        if len(train_type.stops) > 1 or train_type.stops[0].max_dwell_s:
            facts["stops"] = [[may_pass(stop), stop.max_dwell_s > 0] for stop in train_type.stops]
    return _encoded(facts)


def _given(thing: Any) -> dict[str, Any]:
    """Without defaults, so that a column which a later version adds changes no record."""
    return {f.name: value for f in fields(thing) if f.compare and (value := getattr(thing, f.name)) != f.default}


def _encoded(values: dict[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, str | bool) or not hasattr(value, "__float__"):
            return value
        return int(value) if float(value).is_integer() else round(float(value), 6)  # as a spreadsheet keeps it

    return json.dumps({key: plain(value) for key, value in values.items()}, separators=(",", ":"), default=str)


def _decoded(text: str) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in json.loads(text).items()}
