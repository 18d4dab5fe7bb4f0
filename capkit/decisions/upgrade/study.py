"""Propose what to build."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from capkit.capacity.compress.study import as_asked, question_of
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_choice, require_whole
from capkit.core.files.cases import load_station
from capkit.core.files.tables import TableInput
from capkit.decisions.upgrade.answer import BEYOND_NOISE, CANDIDATE_COLUMNS, PROPOSAL_COLUMNS, PROVEN, UNCLEAR, Upgrade
from capkit.decisions.upgrade.candidates.choice import changes, own_changes
from capkit.decisions.upgrade.candidates.ground import Ground
from capkit.decisions.upgrade.costs import unit_costs
from capkit.decisions.upgrade.entries import Entry
from capkit.decisions.upgrade.measures import Buffer, Capacity, Measure
from capkit.decisions.upgrade.prices import by_price
from capkit.decisions.upgrade.race import Race
from capkit.decisions.upgrade.reasons import why
from capkit.layout.editing.moving import with_positions
from capkit.layout.routing.interlocking import Interlocking, derive, require_diagram
from capkit.station.case import HOUR_S, Case
from capkit.station.validation import validate_for_solving
from capkit.station.variations import without_fixed_times

RANKS = ("gain", "gain-for-cost")
_MOST_PROPOSALS = 30


def upgrade(
    case: Any,
    *,
    scheme: str | None = None,
    top: int = 5,
    kinds: Iterable[str] | None = None,
    candidates: Iterable[str] | Mapping[str, Any] = (),
    barred: Iterable[Any] = (),
    rank: str = "gain",
    costs: Mapping[str, float] | TableInput | None = None,
    pairs: bool = True,
    release: str | None = None,
    cyclic: bool | None = None,
    buffer_s: int = 0,
    fixed_times: bool = True,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Upgrade:
    """The `top` changes to a case's diagram, each as a scheme with its gain inside a proven interval.

    The gain is in capacity, or in `plan`'s buffer where the case is a regular service and `fixed_times` is on.
    `kinds` limits what is tried. `candidates` adds your own: names of the case's other schemes, or a dict of changed
    cases by name. `barred` has names of nodes, links, tracks, cells or areas, or boxes (x, y, x, y), to leave alone.
    `rank` is `gain` or `gain-for-cost`, and `costs` replaces the assumed unit costs.
    `time_limit` covers it all. Ctrl-C returns the best so far.
    """
    budget, whole = Budget(time_limit, seed, effort, workers), load_station(case, for_its_tables=False)
    top, rank = require_whole("top", top, 1, _MOST_PROPOSALS), require_choice("rank", rank, RANKS)
    given = whole.with_scheme(scheme).with_release(release)
    drawn = _as_drawn(given)
    validate_for_solving(drawn.case)
    station, measure, notes = _question(as_asked(drawn.case, fixed_times), cyclic, buffer_s)
    if scheme is None and len(whole.schemes) > 1:
        notes.append(f"No scheme was named, so the first was taken as drawn: {given.scheme}.")
    if given.routes and {replace(route, schemes=()) for route in given.routes} != set(drawn.case.routes):
        notes.append(
            "The routes were derived from the diagram. They differ from the case's own, and so may the figures."
        )
    ground, priced = Ground(replace(drawn, case=station)), unit_costs(costs)
    own = own_changes(whole, candidates)

    measure.prepare(station, budget)
    with Progress("Trying changes", progress) as bar:
        found = changes(ground, kinds, barred, own)
        race = Race(station, measure, priced, rank != "gain", budget, bar)
        race.unscreened, finished = len(found), None
        with budget.catching_interrupt():
            race.run(by_price(ground, race.open(), found), top, pairs)
            finished = race.finish(top)
        final, best = finished or race.finish(top)

    results = {entry.change.name: entry.found for entry in (race.base, *best) if entry.found}
    # Fixed times that were set aside for the search are the planner's all the same.
    kept = {name: getattr(drawn.case, name) for name in ("traffic", "relations", "windows")}
    ceilings = [measure.lead(race.base.value, entry.bound) for entry in race.entries]
    rows = [_proposal(race, measure, entry) for entry in best]
    return Upgrade(
        case=replace(final, **kept),
        results=results,
        proposals=pd.DataFrame(rows, columns=PROPOSAL_COLUMNS).astype(dict.fromkeys(PROPOSAL_COLUMNS[2:5], float)),
        candidates=pd.DataFrame(map(_candidate, _in_order(race)), columns=CANDIDATE_COLUMNS),
        noise=race.noise,
        ceiling=max(0.0, *ceilings) if ceilings else None,
        unscreened=race.unscreened,
        unit_costs=priced,
        costs_assumed=costs is None,
        rank=rank,
        notes=tuple(notes),
        budget=budget,
        _measure=measure,
    )


def _as_drawn(case: Case) -> Interlocking:
    """From the diagram alone. A change would undo corrections to the routes that it alters, and so seem to gain."""
    diagram = with_positions(require_diagram(case))
    shared = set(case.shared_tracks) - {link.track for link in diagram.links if "shared" in link.tags}
    links = tuple(
        replace(link, tags=(*link.tags, "shared")) if link.track in shared else link for link in diagram.links
    )
    return derive(replace(case, diagram=replace(diagram, links=links), schemes=()), True)


def _question(station: Case, cyclic: bool | None, buffer_s: int) -> tuple[Case, Measure, list[str]]:
    """With fixed times, trains take as long on any layout. So either the buffer is measured, or they are set aside."""
    running = [traffic for traffic in station.traffic if traffic.count]
    timed = bool(station.relations) or any(own.every_s or own.at_s is not None for own in running)
    hourly = {own.count * own.every_s for own in running if own.every_s} == {HOUR_S}
    if timed and (station.period_s or hourly) and cyclic is not False and not station.windows:
        if buffer_s:
            raise InputError(
                "For a regular service the buffer is what is measured, so none can be given. "
                "To measure capacity with a buffer: --no-fixed-times, or fixed_times=False."
            )
        return station.with_period(station.period_s or HOUR_S), Buffer(), []
    free = without_fixed_times(station)
    question = question_of(free, "occupation", cyclic, buffer_s)
    notes = ["The case's intervals, clock minutes, relations and windows were set aside."] * (free != station)
    return free, Capacity(question.cyclic, question.buffer_s), notes


def _proposal(race: Race, measure: Measure, entry: Entry) -> tuple[Any, ...]:
    base, found = race.base.found, entry.found
    assert base and found
    proven = base.infeasible or measure.lead(base.bound, found.value) > 0
    verdict = PROVEN if proven else BEYOND_NOISE if race.lead(entry) > race.noise else UNCLEAR
    quantities = ", ".join(f"{item} {amount:,}" for item, amount in entry.quantities.items())
    return (
        *(entry.change.name, entry.change.kind, *measure.gain(base, found), verdict, found.value, found.bound),
        *(round(entry.cost, 3), quantities, entry.change.description, why(base, found, entry)),
    )


def _in_order(race: Race) -> list[Entry]:
    every = [*race.entries, *race.pairs]
    return list(dict.fromkeys([*race.ranked(every), *sorted(every, key=lambda entry: -entry.promise)]))


def _candidate(entry: Entry) -> tuple[Any, ...]:
    change = entry.change
    bound = None if entry.bound is None or entry.bound < 0 else entry.bound
    return (
        change.name,
        change.kind,
        round(entry.cost, 3),
        round(entry.promise, 4),
        bound,
        entry.value,
        change.description,
    )
