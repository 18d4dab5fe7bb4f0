"""The interlocking table that a track diagram gives."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.brief import Brief
from capkit.core.errors import InputError, Problems
from capkit.core.files.cases import case_workbook, load_station, save_case
from capkit.core.files.output import require_writable
from capkit.core.files.values import join_list
from capkit.core.wording import counted, some
from capkit.layout.planning_rules import PlanningRules, as_planning_rules
from capkit.layout.route_pairs import conflicts, headways
from capkit.layout.routing.corrections import KEPT, LOST, REVIEW, Correction, identity
from capkit.layout.routing.interlocking import Interlocking, derive, require_diagram
from capkit.layout.routing.network import Network
from capkit.layout.routing.search import Search
from capkit.layout.routing.signalling import assumptions
from capkit.station.case import Case, Route
from capkit.station.node.stations import stations_of
from capkit.station.validation.no_path import has_path, why_no_path

# Beyond this the matrix is too large to open in a spreadsheet with any use, and is left to Python.
_MOST_ROUTES_IN_HEADWAY_FILE = 1_000
_MOST_LISTED = 8
_OUTCOMES = {LOST: "could not be kept", REVIEW: "kept, but to be reviewed", KEPT: "kept"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Routes(Answer):
    """`case` is a plain station case, ready to compress; `given` is the case that it was derived from."""

    given: Case
    interlocking: Interlocking

    @property
    def case(self) -> Case:
        return self.interlocking.case

    def _as_case(self) -> Case:
        return self.case

    @property
    def capped(self) -> tuple[tuple[str, str], ...]:
        """The pairs of ends between which the search stopped before it had seen every route."""
        return self.interlocking.capped

    @cached_property
    def routes(self) -> pd.DataFrame:
        """One row a route, with its cells in travel order."""
        return _frame(self.case.routes)

    @cached_property
    def headways(self) -> pd.DataFrame:
        """The least seconds from the begin of the row's movement to the begin of the column's; empty if no conflict."""
        return headways(self.case)

    @cached_property
    def conflicts(self) -> pd.DataFrame:
        return conflicts(self.case)

    @cached_property
    def further(self) -> pd.DataFrame:
        """Routes that the diagram allows but the given case's own table lacks, by ends, cells and schemes."""
        return _frame(_only_in(self.case, self.given) if self.given.routes else [])

    @cached_property
    def missing(self) -> pd.DataFrame:
        """Routes of the given case's own table that the diagram does not give."""
        return _frame(_only_in(self.given, self.case))

    @cached_property
    def corrections(self) -> pd.DataFrame:
        """What the given tables had that their diagram did not give. `outcome` is `kept`, `review` or `lost`."""
        return pd.DataFrame(list(self.interlocking.corrections), columns=list(Correction._fields))

    def brief(self) -> Brief:
        case, diagram, signalling = self.case, require_diagram(self.case), self.interlocking.signalling
        kinds, stations = self._kinds(), stations_of(case)
        runs = sum(
            len({stations[end] for end in (r.origin, r.destination) if end in stations}) > 1 for r in case.routes
        )
        kinds |= {"shunt": kinds["shunt"] - runs}
        counts = [counted(count, kind) for kind, count in kinds.items() if count]
        counts += [f"{runs:,} between stations"] if runs else []
        by_scheme = ", ".join(f"{scheme} has {len(case.with_scheme(scheme).routes)}" for scheme in case.schemes)
        stock = some([stock.name for stock in diagram.stock]) or "a typical multiple unit"
        marked = sum(node.assumed for node in diagram.nodes) + sum(link.assumed for link in diagram.links)
        return Brief(
            f"{case.name}: {counted(len(case.routes), 'route')} ({', '.join(counts)}) over "
            f"{counted(len(case.cells), 'cell')}.",
            reason=[
                f"Of these routes, {by_scheme}." if len(case.schemes) > 1 else "",
                f"Stations: {some(dict.fromkeys(stations.values()))}." if stations else "",
                *self._dead_ends(),
                *self._corrections(),
            ],
            advice=[
                "The diagram is large, so routes lead only from each stop of a type to the next. Derive them again "
                "when the stops change."
                if self.interlocking.is_narrowed
                else ""
            ],
            caveats=assumptions(case),
            assumed=[
                f"fixed lead times and {signalling.average_speed_kmh:g} km/h"
                if signalling.mode == "simple"
                else f"the motion and brakes of {stock}, with {signalling.driving} driving",
                f"{signalling.calling_on_kmh:g} km/h into an occupied track" if case.calling_on else "",
                f"routes capped at the {signalling.alternatives} quickest between two ends" if self.capped else "",
                f"{counted(marked, 'element')} of the diagram" if marked else "",
            ],
        )

    def summary(self) -> dict[str, Any]:
        counts = {f"{kind}s": count for kind, count in self._kinds().items()}
        return super().summary() | {
            "case": self.case.name,
            "schemes": list(self.case.schemes),
            "cells": len(self.case.cells),
            "tracks": len(self.case.tracks),
            "routes": len(self.case.routes),
            **counts,
            "capped": [list(pair) for pair in self.capped],
            "further": list(self.further["route"]),
            "missing": list(self.missing["route"]),
            "corrections": {kind: int(sum(self.corrections["outcome"] == kind)) for kind in (KEPT, REVIEW, LOST)},
            "signalling": vars(self.interlocking.signalling),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"corrections": self.corrections} if len(self.corrections) else {}
        if len(self.case.routes) > _MOST_ROUTES_IN_HEADWAY_FILE:
            return tables
        return tables | {"headways": self.headways.reset_index(allow_duplicates=True)}

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the case, which `capkit.load` reads back. A folder also gets the summary and the other tables."""
        path = Path(path).expanduser()
        if path.suffix.lower() != ".xlsx":
            require_writable(path, ("summary.json", "headways.csv", "corrections.csv"), overwrite)
            save_case(self.case, path, overwrite=overwrite)
        super().save(path, overwrite=overwrite)

    def _workbook(self) -> bytes:
        return case_workbook(self.case, {"corrections": self.corrections} if len(self.corrections) else {})

    def _files(self) -> dict[str, str | bytes | None]:
        return {"headways.csv": None, "corrections.csv": None, **super()._files()}

    def _kinds(self) -> dict[str, int]:
        tracks = set(self.case.tracks)
        arrivals = sum(route.origin not in tracks for route in self.case.routes)
        departures = sum(route.destination not in tracks for route in self.case.routes)
        return {"arrival": arrivals, "departure": departures, "shunt": len(self.case.routes) - arrivals - departures}

    def _corrections(self) -> list[str]:
        found = self.interlocking.corrections
        changed = {"gone": list(self.missing["route"]), "new": list(self.further["route"])}
        lines = [f"Routes that are {how}: {some(names, 4)}." for how, names in changed.items() if names]
        if found and not (self.given.derivation and self.given.derivation.values("route")):
            differed = counted(len(found), "row")
            return [*lines, f"The case's own tables are replaced. {differed} differed: see the table corrections."]
        for outcome, what in _OUTCOMES.items():
            if own := [f"{c.item}: {c.correction}. {c.reason}".strip() for c in found if c.outcome == outcome]:
                lines += [f"{counted(len(own), 'correction')} {what}:", *(f"- {line}" for line in own[:_MOST_LISTED])]
                if len(own) > _MOST_LISTED:
                    lines.append(f"- and {len(own) - _MOST_LISTED:,} more, in the table corrections.")
        return lines

    def _dead_ends(self) -> list[str]:
        origins = {route.origin for route in self.case.routes}
        ends = origins | {route.destination for route in self.case.routes}
        found = {
            "No route leaves these tracks": [track for track in self.case.tracks if track not in origins],
            "No route uses these borders": [b for b in require_diagram(self.case).borders if b not in ends],
            "These train types have no way through": _without_path(self.case),
        }
        return [f"{what}: {some(names)}." for what, names in found.items() if names]


def routes(
    case: Case | str | PathLike[str],
    *,
    scheme: str | None = None,
    release: str | None = None,
    fresh: bool = False,
    margins: bool = False,
    step_s: int = 1,
    **signalling: Any,
) -> Routes | PlanningRules:
    """Derive cells, routes and blocking times from a case's diagram, for every scheme or for one.

    `case` is a folder, a workbook, an example's name or a loaded case. `scheme` keeps that scheme alone. `release` is
    "sectional" or "route", if not the case's own. Corrections to tables that were derived before are kept, unless
    `fresh`. With `margins`, the answer is the case as planning rules, rounded up to `step_s` seconds, and a case with
    locking needs no diagram. Further keywords, the `signalling`, override that table of case.toml. None takes a
    setting away:

    - `alternatives`: the routes kept between two ends.
    - `driving`: "manual" or "automatic".
    - `route_setting_s`, `sighting_s`, `release_s`: the fixed parts of a hold.
    - `overlap_m`, `overlap_release_s`: how far beyond its signal an arrival holds, and how long after it has stopped.
    - `supplement_percent`: how much longer than the shortest possible every run takes.
    - `stop_before_m`: how far short of the signal ahead trains stop, in place of mid-track.
    - `distant_m`: how far before a main signal its distant signal stands.
    - `turnout_speed`: "link", or "signal" if it holds from a route's signal to its last switch.
    - `approach_kmh`, `approach_m`: a limit before a signal at danger, and its length.
    - `start_kmh`, `start_m`: a limit after a stop, and its length.
    - `calling_on_kmh`: the speed into an occupied track.
    - `mode`: "physics", or "simple", which takes `average_speed_kmh`, `arrival_lead_s` and `departure_lead_s`.
    """
    given = load_station(case, for_its_tables=False).with_release(release)
    if scheme is not None:
        given = given.with_scheme(scheme)
    if step_s != 1 and not margins:
        raise InputError("A step rounds margins. Ask for margins too, or leave the step out.")
    if margins and given.diagram is None and not signalling:
        return PlanningRules(case=as_planning_rules(given, step_s), given=given, step_s=step_s)
    interlocking = derive(given, fresh, **signalling)
    _require_paths(interlocking.case)
    if margins:
        derived = interlocking.case
        rules = as_planning_rules(derived, step_s)
        return PlanningRules(case=rules, given=derived, step_s=step_s, assumed=tuple(assumptions(derived)))
    return Routes(given=replace(given, derivation=None) if fresh else given, interlocking=interlocking)


def _without_path(case: Case) -> list[str]:
    """The train types that cannot run in any scheme."""
    views = [case.with_scheme(scheme) for scheme in case.schemes] or [case]
    return [t.name for t in case.train_types if not any(has_path(view, t) for view in views)]


def _require_paths(case: Case) -> None:
    problems = Problems("the diagram")
    running = {traffic.type for traffic in case.traffic if traffic.count}
    for name in _without_path(case):
        if name in running:
            first = case.with_scheme()
            obstacle = Search(Network(require_diagram(first))).obstacle
            problems.add(*why_no_path(first, case.type_by_name[name], obstacle))
    problems.raise_if_any()


def _only_in(case: Case, other: Case) -> list[Route]:
    def keys(route: Route) -> set[tuple]:
        return {(identity(route), scheme) for scheme in route.schemes or case.schemes or ("",)}

    known = {key for route in other.routes for key in keys(route)}
    return [route for route in case.routes if not keys(route) <= known]


def _frame(listed: Iterable[Route]) -> pd.DataFrame:
    rows = [
        (
            r.name,
            r.origin,
            r.destination,
            r.run_s,
            *map(join_list, ([k.cell for k in r.locks], r.tags, r.schemes)),
            r.stock,
        )
        for r in listed
    ]
    return pd.DataFrame(rows, columns=["route", "from", "to", "run_s", "cells", "tags", "schemes", "stock"])
