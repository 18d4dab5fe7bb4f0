"""The most trains that a station can serve in a day, with a finite depot and fleet."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS
from capkit.saturation.answer import Gain, Margin, Saturation
from capkit.saturation.case import SetLimits
from capkit.saturation.checker import tally
from capkit.saturation.files import read_rules
from capkit.saturation.offer import INSERTION_INTERVAL_S, Offer, insertion_offer, saturated_offer
from capkit.saturation.search.annealing import prepare
from capkit.saturation.solve import Packed, Saturator
from capkit.station.case import Case
from capkit.timetables.assess.study import with_routes
from capkit.timetables.bookings import left_out_sentences, left_out_table, read_booked


def saturate(
    case: Case | str | Path,
    *,
    min_connect: float | None = None,
    depot_capacity: int | str | None = None,
    allocated_sets: int | str | None = None,
    free_connections: bool | None = None,
    tolerance_s: int | None = None,
    existing: Any = None,
    add: str | None = None,
    period_s: int | None = None,
    scheme: str | None = None,
    release: str | None = None,
    buffer_s: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Saturation:
    """Offer more trains than fit, serve as many as can be, and prove how many is the most.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        min_connect: Minutes. A train set turns in more than this.
        depot_capacity: The sets that the depot takes in a day, or "unlimited".
        allocated_sets: The sets that may leave the depot in a day, or "unlimited".
        free_connections: Whether the model chooses which departure an arrival turns into.
        tolerance_s: How far it may shift an arrival or a departure.
        existing: A timetable or a result, as `assess` takes it, whose trains stay as they are.
        add: The type to fit in among those, at any time and with any dwell. A portion comes with its formation.
        period_s: The plan repeats with this period. By default that of a cyclic `existing`, or else the case's.
        scheme: By default the first, or the first that has all the existing trains' routes.
        release: "sectional" or "route". By default the case's.
        buffer_s: The least time between two trains' holds of a cell.
        time_limit: Seconds to work for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of all random choices.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
        settings: Other keys of the case's [saturation] table. They override it, as do the five after `case`.
    """
    budget = Budget(time_limit, seed, effort, workers)
    settings |= {"min_connect": min_connect, "depot_capacity": depot_capacity, "allocated_sets": allocated_sets}
    settings |= {"free_connections": free_connections, "tolerance_s": tolerance_s}
    if period_s is None and not isinstance(existing, pd.DataFrame) and getattr(existing, "period_s", None):
        period_s = existing.period_s * getattr(existing, "periods", 1)
    settings["period_s"] = period_s
    whole = load_station(case)
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    if (existing is None) != (add is None):
        raise InputError("Give both an existing timetable and the train type to add to it, or neither.")
    prepare()
    budget.restart()
    if add is None:
        station = whole.with_scheme(scheme).with_release(release)
        rules = read_rules(replace(station, routes=whole.routes), settings)
        offer = saturated_offer(station, rules, buffer_s)
        notes = list(offer.notes)
    else:
        booked = read_booked(whole, _timetable_of(existing), scheme, release)
        station = booked.case.with_period(booked.period_s(period_s))
        settings["interval_s"] = INSERTION_INTERVAL_S if settings.get("interval_s") is None else settings["interval_s"]
        rules = read_rules(replace(station, routes=whole.routes), settings)
        booked, assigned = with_routes(booked, buffer_s, budget, 0.3, rules.period_s, progress)
        offer = insertion_offer(station, rules, buffer_s, booked.rows, add, budget)
        notes = [*offer.notes, *assigned, *left_out_sentences(left_out_table(booked.left_out))]
    if scheme is None and len(whole.schemes) > 1:
        notes.append(f"No scheme was named, so {station.scheme} was taken.")
    offers = [offer]
    if rules.flexible:
        freed = replace(offer.rules, free_connections=rules.free_connections, tolerance_s=rules.tolerance_s)
        freest = offer.under(freed)
        offers += [*map(offer.under, freest.rules.with_less_freedom()), freest]
    with Progress("Saturating", progress) as bar:
        return _solved(offers, budget, bar, tuple(notes))


def _timetable_of(existing: Any) -> Any:
    timetable = existing if isinstance(existing, pd.DataFrame) else getattr(existing, "timetable", existing)
    if timetable is None:
        raise InputError("The existing result has no timetable.")
    return timetable


def _solved(offers: list[Offer], budget: Budget, bar: Progress, notes: tuple[str, ...]) -> Saturation:
    """Each offer is freer than the one before, and starts from its plan."""
    stage = 0.1

    def watch(packed: Packed) -> None:
        nonlocal stage
        stage += (1 - stage) / 8
        bar.update(stage, f"{packed.value:,} trains, bound {packed.bound:,}")

    fixed, offer, limits, gain = offers[0], offers[-1], offers[0].rules.limits, None
    solver = Saturator(offer.placements.packing, watch)
    start = fixed.placements.packing.repaired(fixed.placements.start, fixed.left_for_new_trains(limits))
    found: list[Packed] = []
    for stricter, freer in pairwise(offers):
        share = budget.share(0.5 if found else 0.3 / (len(offers) - 1))
        found.append(Saturator(stricter.placements.packing, watch).solve(limits, share, start=start))
        found[-1] = found[-1]._replace(bound=stricter.most or found[-1].bound)
        stricter.checked(found[-1].plan, limits)
        start = freer.placements.matching(stricter.placements, found[-1].plan)
    raised = [own for _, own in _one_more(limits) if _changes(offer, limits, own)]

    def solved(own: SetLimits, share: float, at_most: int | None = None, **options: Any) -> Packed:
        """The packing's bound is for its placements alone, and added trains may take other times."""
        most = offer.most_under(own)
        at_most = at_most if most is None else most
        packed = solver.solve(offer.left_for_new_trains(own), budget.share(share), at_most=at_most, **options)
        return packed if most is None else packed._replace(bound=most)

    best = solved(limits, 0.7 if raised else 1, start=start)
    for rigid in found[:1]:
        gain = Gain(rigid.value, rigid.bound, max(0, best.value - rigid.bound), best.bound - rigid.value)
    timetable = offer.checked(best.plan, limits)
    used = tally(offer.case, offer.rules, timetable)
    margins = []
    for name, own in _one_more(limits):
        low = high = 0
        if own in raised:
            part = 1 / (len(raised) - raised.index(own))
            more = solved(own, part, _most_with_one_more(offer, best), start=best.plan, brief=True)
            offer.checked(more.plan, own)
            low, high = max(0, more.value - best.bound), more.bound - best.value
        allowed, count = (limits[1], used.from_depot) if name == "allocated_sets" else (limits[0], used.to_depot)
        margins.append(Margin(name, allowed or 0, count, low, high))
    return Saturation(
        value=best.value,
        bound=best.bound,
        timetable=timetable,
        budget=budget,
        elapsed_s=budget.elapsed_s(),
        case=offer.case,
        rules=offer.rules,
        buffer_s=offer.buffer_s,
        _offered=tuple(fixed.placements.candidates),
        _served=offer.served(best.plan),
        _is_insertion=offer.existing is not None,
        _margins=tuple(margins),
        _gain=gain,
        notes=notes,
    )


def _one_more(limits: SetLimits) -> Iterator[tuple[str, SetLimits]]:
    depot, sets, balance = limits
    if depot is not None:
        yield "depot_capacity", SetLimits(depot + 1, sets, balance)
    if sets is not None:
        yield "allocated_sets", SetLimits(depot, sets + 1, balance)
    if balance and depot is not None and depot == sets:
        yield "both", SetLimits(depot + 1, depot + 1, balance)


def _changes(offer: Offer, limits: SetLimits, raised: SetLimits) -> bool:
    """False where the raised limit allows no plan that the old one did not."""
    before, after = (offer.placements.packing.most_sets(offer.left_for_new_trains(own)) for own in (limits, raised))
    return before != after


def _most_with_one_more(offer: Offer, best: Packed) -> int | None:
    """Dropping one depot train, or one each way under balance, brings any plan back within the old limit."""
    packing = offer.placements.packing
    if packing.regular or packing.needs or offer.rules.portions:
        return None
    if not offer.rules.limits.balance:
        return best.bound + 1
    return best.bound + 2 if np.max([packing.to_depot, packing.from_depot]) == 1 else None
