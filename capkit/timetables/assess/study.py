"""Assess a planner's timetable: its conflicts, and how much of the station's capacity it uses."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.works import without_works
from capkit.core.budget import Budget
from capkit.core.errors import InputError, RejectedTimetable, require_whole
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import some
from capkit.scheduling.cycles import first_come_first_served, kept_order, with_finite_holds, with_runs_kept
from capkit.scheduling.precedence import earliest_times
from capkit.scheduling.service_rules import has_service_rules
from capkit.scheduling.station_problem import StationProblem
from capkit.station.case import Case
from capkit.station.check import Check
from capkit.station.checker import Violation, require_valid, violations
from capkit.station.formations.coupling_checker import broken_couplings
from capkit.station.holds import rows_by_train
from capkit.station.service_checker import broken_service_rules
from capkit.timetables.assess import consumption, formulas
from capkit.timetables.assess.answer import Assessment
from capkit.timetables.assess.orders import Cycle, kept_cycle
from capkit.timetables.bookings import Booked, Layout, LeftOut, left_out_table, read_booked
from capkit.timetables.given import (
    MIX_WORK,
    Timetable,
    as_sketch,
    densest,
    mix_of,
    standing_trains,
    with_mix,
)
from capkit.timetables.repair.completing import completed

_CHAIN_COLUMNS = ["train", "next_train", "link", "cell", "seconds", "next_period"]


def assess(
    case: Case | str | Path,
    timetable: Timetable,
    *,
    scheme: str | None = None,
    release: str | None = None,
    buffer_s: int = 0,
    period_s: int | None = None,
    limits: Mapping[str, float] | None = None,
    waste: float | None = None,
    fixed_s: float | None = None,
    peak_s: float | None = None,
    free_choice: bool = True,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Assessment:
    """Find the timetable's conflicts, and the shortest period in which it repeats with its order and routes kept.

    Empty routes and tracks are assigned first. A train that cannot run as booked is left out, and listed.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        timetable: A table, or its file. Routes and tracks may be empty.
        scheme: By default the first that has all the timetable's routes.
        release: "sectional" or "route". By default the case's.
        buffer_s: The least time between two trains' holds of a cell.
        period_s: The timetable repeats with this period, and rates are shares of it. By default the case's.
        limits: The recommended occupancy by area, or for "throat" and "track". This and the next three default to the
            case's [assessment] table.
        waste: For the design code's formulas: the share of time that cannot be used.
        fixed_s: For those formulas: the seconds a day that fixed work takes from a throat.
        peak_s: For those formulas: the length of the peak.
        free_choice: Whether the same trains are also compressed in any order and by any route.
        time_limit: Seconds to work for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of all random choices.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget = Budget(time_limit, seed, effort, workers)
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    if not isinstance(free_choice, bool):
        raise InputError(f"free_choice is {free_choice!r}, but must be True or False.")
    booked = read_booked(case, timetable, scheme, release)
    period_s, all_rows = booked.period_s(period_s), booked.rows
    station = booked.case.with_period(period_s)
    rates = consumption.read_rates(station, {"limits": limits, "waste": waste, "fixed_s": fixed_s, "peak_s": peak_s})
    booked, notes = with_routes(booked, buffer_s, budget, 0.5 if free_choice else 1, period_s, progress)
    rows = booked.rows
    found = _violations(station, rows, all_rows, buffer_s)
    given = Check(
        case=station, timetable=rows, violations=pd.DataFrame(found, columns=Violation._fields), period_s=period_s
    )

    standing = standing_trains(station, rows)
    cycle_s, compressed, chain = None, None, pd.DataFrame(columns=_CHAIN_COLUMNS)
    areas, hours = consumption.empty_tables()
    mapped, sketch = as_sketch(station, rows, buffer_s, period_s) if len(rows) else (None, None)
    with_allowances = mapped.case if mapped and mapped.case else station
    mix = without_works(with_mix(with_allowances, mix_of(rows)))
    if mapped is None or sketch is None:
        obstacle = "The routes cannot be kept, because no train can run as it is booked."
    elif astray := [mapped.names[train] for train in np.flatnonzero(sketch.choices < 0)]:
        obstacle = f"The routes cannot be kept, because these trains take none that their type may: {some(astray)}."
    else:
        problem, own = with_runs_kept(mapped.problem, sketch)
        problem = with_finite_holds(problem)
        own = own if period_s else kept_order(problem, own)
        least = kept_cycle(problem, own, period_s)
        if least is None and (in_turn := first_come_first_served(problem, own, may_swap=True)):
            own, least = in_turn, kept_cycle(problem, in_turn, None)
            notes += ("The conflicts leave no order that can be kept, so the trains go first come, first served.",)
        areas, hours = consumption.tables(station, problem, own, sketch.times, rates)
        if least:
            obstacle, cycle_s = "", max(1, least.period_s)
            if (times := earliest_times(least.graph, cycle_s)) is None:
                raise RejectedTimetable(f"No times were found for a cycle of {cycle_s} s.")
            compressed = mapped.timetable(replace(sketch, times=times))
            require_valid(mix, compressed, period_s=cycle_s, buffer_s=buffer_s, stabled_briefly=True)
            chain = _critical_chain(mapped, least)
        else:
            obstacle = (
                "No times keep this order of trains on every cell, with the dwells within their limits. "
                "Mend the conflicts first: `repair` does that."
            )
    if has_service_rules(station) and len(areas):
        notes += ("Intervals, clock minutes and relations are checked, but set aside to compress the timetable.",)
    if standing and len(areas):
        notes += (f"Trains of type {some(standing)} start or end on a track. Each is taken to hold it for one dwell.",)
    free = None
    if free_choice and len(rows) and not standing and not budget.interrupted:
        if "turns_into" in rows and not _is_a_mix(mix, rows):
            notes += (
                "There is no free choice of routes and order, since couplings.csv does not list these couplings.",
            )
        else:
            free = _free_choice(mix, compressed, cycle_s, buffer_s, budget.share(1, MIX_WORK), progress)
    return Assessment(
        value=cycle_s,
        bound=cycle_s,
        timetable=compressed,
        budget=budget,
        elapsed_s=budget.elapsed_s(),
        case=station,
        buffer_s=buffer_s,
        given=given,
        left_out=left_out_table(booked.left_out),
        critical_chain=chain,
        areas=areas,
        hours=hours,
        methods=formulas.methods(station, rows, given.holds, areas, hours, rates),
        free=free,
        obstacle=obstacle,
        notes=notes,
    )


def with_routes(
    booked: Booked, buffer_s: int, budget: Budget, share: float, period_s: int | None, progress: bool | None
) -> tuple[Booked, tuple[str, ...]]:
    """The trains that can run as they are booked, with their empty routes and tracks filled, and a note on that."""
    booked = booked.without(Layout(booked.case).unplaced(booked), may_be_empty=True)
    rows, notes = completed(booked.case, booked.rows, buffer_s, budget, share, period_s, progress)
    cause = "Its portions have no track that they may all use, and that is long enough."
    lost = booked.rows.loc[~booked.rows["train"].isin(rows["train"]), "train"].unique()
    booked = booked.without((LeftOut(train, booked.places[train], cause) for train in lost), may_be_empty=True)
    return booked._replace(rows=rows), notes


def _violations(case: Case, rows: pd.DataFrame, all_rows: pd.DataFrame, buffer_s: int) -> list[Violation]:
    """A train that is left out still keeps its place in its service."""
    found = violations(case, rows, period_s=case.period_s, buffer_s=buffer_s, from_zero=False)
    if len(rows) == len(all_rows):
        return found
    timed = broken_service_rules(case, rows_by_train(all_rows), case.period_s)
    others = (violation for violation in found if violation.rule not in ("interval", "minute", "relation"))
    return [*others, *(Violation(*broken) for broken in timed)]


def _is_a_mix(mix: Case, rows: pd.DataFrame) -> bool:
    return not any(violation[0] == "coupling" for violation in broken_couplings(mix, rows_by_train(rows), True))


def _critical_chain(mapped: StationProblem, cycle: Cycle) -> pd.DataFrame:
    """The links that force the period. Their seconds add up to it, times the number that lead into the next period."""
    _, graph, arcs = cycle
    last = int(np.flatnonzero(graph.laps[arcs] > 0).max(initial=-1))
    rows = []
    for arc in np.roll(arcs, -1 - last):
        tail, head, cell = graph.tail[arc], graph.head[arc], graph.cell[arc]
        link = "handover" if cell >= 0 else "least dwell" if head > tail else "greatest dwell"
        train, wait = divmod(min(tail, head), graph.events)
        if cell < 0 and not mapped.problem.kinds[mapped.problem.trains[train].kind][0].label.stays[wait].track:
            link = "run"
        trains = (mapped.names[node // graph.events] for node in (tail, head))
        name = mapped.problem.cells[cell] if cell >= 0 else ""
        rows.append((*trains, link, name, int(graph.length[arc]), bool(graph.laps[arc])))
    return pd.DataFrame(rows, columns=_CHAIN_COLUMNS)


def _free_choice(
    mix: Case, kept: pd.DataFrame | None, cycle_s: int | None, buffer_s: int, budget: Budget, progress: bool | None
) -> Compression:
    free = densest(mix, budget, buffer_s, progress, start=kept, cyclic=True)
    if cycle_s is None:
        return free
    if free.bound is None or free.bound > cycle_s:
        raise RejectedTimetable(f"The bound of {free.bound} s is above a checked cycle of {cycle_s} s.")
    if free.value is None or free.value > cycle_s:
        return replace(free, value=cycle_s, occupation_s=cycle_s, timetable=kept, notes=())
    return free
