"""Propose what to build."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from capkit.capacity.compress.study import as_asked, question_of
from capkit.capacity.plan.solve import compile_kernels
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_choice, require_whole
from capkit.core.files.cases import load_station
from capkit.core.files.tables import TableInput
from capkit.decisions.upgrade.answer import BEYOND_NOISE, CANDIDATE_COLUMNS, PROPOSAL_COLUMNS, PROVEN, UNCLEAR, Upgrade
from capkit.decisions.upgrade.candidates.choice import changes, changes_to_rules, own_changes
from capkit.decisions.upgrade.candidates.ground import Ground
from capkit.decisions.upgrade.costs import unit_costs
from capkit.decisions.upgrade.entries import Entry
from capkit.decisions.upgrade.measures import Buffer, Capacity, Measure
from capkit.decisions.upgrade.race import Race
from capkit.decisions.upgrade.reasons import why
from capkit.layout.editing.moving import with_positions
from capkit.layout.routing.interlocking import Interlocking, derive, require_diagram
from capkit.scheduling.service_rules import running
from capkit.scheduling.solve import prepare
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
    """The `top` changes to a case's diagram or planning rules, each as a scheme with its gain inside a proven interval.

    The gain is in capacity, or in `plan`'s buffer where the case is a regular service and `fixed_times` is on.
    Ctrl-C returns the best so far.

    Args:
        case: A station case with a diagram or with planning rules: a folder, a workbook, an example's name or a
            loaded case.
        scheme: The scheme that is taken as drawn. By default, the first.
        top: The most proposals to make.
        kinds: What is tried, of "crossover", "bypass", "flyover", "slip", "platform", "longer", "sharing", "signal",
            "joint" and "faster"; or with no diagram, of "margin", "conflict" and "platform". By default, all.
        candidates: Your own changes: names of the case's other schemes, or a dict of changed cases by name.
        barred: Places to leave alone: names of nodes, links, tracks, cells or areas, or boxes (x, y, x, y). With no
            diagram, names of routes, tracks or borders.
        rank: The order of the proposals: "gain" or "gain-for-cost".
        costs: Your unit costs, as a dict or a table of `item` and `cost`, in place of those assumed.
        pairs: Whether two changes are tried together too.
        release: "sectional" or "route". By default, the case's own rule.
        cyclic: Whether the timetables repeat. By default they do if the case has a period.
        buffer_s: The time that two trains keep between them on a cell, where capacity is measured.
        fixed_times: False measures capacity even for a regular service.
        time_limit: Seconds for all of this, routes included. With none, a fixed amount of work is done, which
            reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the searches.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget, whole = Budget(time_limit, seed, effort, workers), load_station(case, for_its_tables=False)
    top, rank = require_whole("top", top, 1, _MOST_PROPOSALS), require_choice("rank", rank, RANKS)
    given = whole.with_scheme(scheme).with_release(release)
    if is_regular := _is_regular(as_asked(given, fixed_times)) and cyclic is not False:
        compile_kernels()
        budget.restart()
    else:
        prepare("auto", given.trains, budget)
    derived = None if given.diagram is None and given.has_planning_rules else _as_drawn(given)
    drawn = derived.case if derived else replace(given, schemes=())
    validate_for_solving(drawn)
    station, measure, notes = _question(
        as_asked(replace(drawn, closures=()), fixed_times), is_regular, cyclic, buffer_s
    )
    if drawn.closures:
        notes.append("The case's closures were set aside.")
    if scheme is None and len(whole.schemes) > 1:
        notes.append(f"No scheme was named, so the first was taken as drawn: {given.scheme}.")
    if given.routes and {replace(route, schemes=()) for route in given.routes} != set(drawn.routes):
        notes.append(
            "The routes were derived from the diagram. They differ from the case's own, and so may the figures."
        )
    ground, priced = Ground(replace(derived, case=station)) if derived else None, unit_costs(costs)
    own = own_changes(whole, candidates)

    with Progress("Trying changes", progress) as bar:
        race, finished = Race(station, measure, priced, rank != "gain", top, budget, bar), None
        listed = changes(ground, kinds, barred, own) if ground else changes_to_rules(station, kinds, barred, own)
        found = race.listed(listed)
        with budget.catching_interrupt():
            race.open()
            race.run(found, ground, pairs)
            finished = race.finish()
        final, best = finished or race.finish()

    results = {entry.change.name: entry.found for entry in (race.base, *best) if entry.found}
    # Fixed times that were set aside for the search are the planner's all the same.
    kept = {name: getattr(drawn, name) for name in ("traffic", "relations", "windows", "closures")}
    rows = [_proposal(race, measure, entry) for entry in best]
    return Upgrade(
        case=replace(final, **kept),
        results=results,
        proposals=pd.DataFrame(rows, columns=PROPOSAL_COLUMNS).astype(dict.fromkeys(PROPOSAL_COLUMNS[2:5], float)),
        candidates=pd.DataFrame(map(_candidate, _in_order(race)), columns=CANDIDATE_COLUMNS),
        noise=race.noise,
        ceiling=max(0.0, *map(race.most_lead, race.entries)) if race.entries else None,
        unscreened=race.unscreened,
        listed_all=race.listed_all,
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


def _is_regular(case: Case) -> bool:
    """Whether the traffic is a service with fixed times that repeats."""
    timed = bool(case.relations) or any(own.every_s or own.at_s is not None for own in running(case))
    hourly = {own.count * own.every_s for own in running(case) if own.every_s} == {HOUR_S}
    return timed and (case.period_s is not None or hourly) and not case.windows


def _question(station: Case, is_regular: bool, cyclic: bool | None, buffer_s: int) -> tuple[Case, Measure, list[str]]:
    """With fixed times, trains take as long on any layout. So either the buffer is measured, or they are set aside."""
    if is_regular:
        if buffer_s:
            raise InputError(
                "For a regular service the buffer is what is measured, so none can be given. "
                "To measure capacity with a buffer: --no-fixed-times, or fixed_times=False."
            )
        return station.with_period(station.period_s or HOUR_S), Buffer(), []
    free = without_fixed_times(station)
    question = question_of(free, "occupation", cyclic, buffer_s)
    notes = [] if free == station else ["The case's intervals, clock minutes, relations and windows were set aside."]
    return free, Capacity(question.cyclic, question.buffer_s), notes


def _proposal(race: Race, measure: Measure, entry: Entry) -> tuple[Any, ...]:
    base, found = race.base.found, entry.found
    assert base and found
    proven = base.infeasible or measure.lead(base.any_periods_bound, found.value) > 0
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
