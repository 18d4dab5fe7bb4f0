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
from capkit.station.check import scheme_of
from capkit.station.timetable_files import read_timetable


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

    `min_connect` is in minutes. `depot_capacity` and `allocated_sets` are train sets a day, or "unlimited".
    `free_connections` lets the model choose which departure an arrival turns into, and `tolerance_s` shift their times.
    These and any further `settings` override the case's [saturation] table.
    With an `existing` timetable or result, its trains stay as they are and more of the type `add` are fitted in.
    With `period_s` the plan repeats. By default that is the period of an `existing` cyclic result, or else the case's.
    """
    budget = Budget(time_limit, seed, effort, workers)
    settings |= {"min_connect": min_connect, "depot_capacity": depot_capacity, "allocated_sets": allocated_sets}
    settings |= {"free_connections": free_connections, "tolerance_s": tolerance_s}
    if period_s is None and not isinstance(existing, pd.DataFrame):
        period_s = getattr(existing, "period_s", None)
    settings["period_s"] = period_s
    whole = load_station(case)
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    if (existing is None) != (add is None):
        raise InputError("Give both an existing timetable and the train type to add to it, or neither.")
    kept = None if existing is None else _rows_of(existing)
    taken = scheme if scheme is not None or kept is None else scheme_of(whole, kept)
    station = whole.with_scheme(taken).with_release(release)
    if kept is not None and settings.get("interval_s") is None:
        settings["interval_s"] = INSERTION_INTERVAL_S
    rules = read_rules(replace(station, routes=whole.routes), settings)
    if kept is not None and add is not None:
        offer = insertion_offer(station, rules, buffer_s, kept, add)
    else:
        offer = saturated_offer(station, rules, buffer_s)
    notes = list(offer.notes)
    if scheme is None and len(whole.schemes) > 1:
        notes.append(f"No scheme was named, so {station.scheme} was taken.")
    offers = [offer]
    if rules.flexible:
        freed = replace(offer.rules, free_connections=rules.free_connections, tolerance_s=rules.tolerance_s)
        freest = offer.under(freed)
        offers += [*map(offer.under, freest.rules.with_less_freedom()), freest]
    prepare()
    budget.restart()
    with Progress("Saturating", progress) as bar:
        return _solved(offers, budget, bar, tuple(notes))


def _rows_of(existing: Any) -> pd.DataFrame:
    timetable = existing if isinstance(existing, pd.DataFrame) else getattr(existing, "timetable", existing)
    if timetable is None:
        raise InputError("The existing result has no timetable.")
    return read_timetable(timetable)


def _solved(offers: list[Offer], budget: Budget, bar: Progress, notes: tuple[str, ...]) -> Saturation:
    """Each offer is freer than the one before, and starts from its plan."""
    stage = 0.1

    def watch(packed: Packed) -> None:
        nonlocal stage
        stage += (1 - stage) / 8
        bar.update(stage, f"{packed.value:,} trains, bound {packed.bound:,}")

    fixed, offer, limits, gain = offers[0], offers[-1], offers[0].rules.limits, None
    solver = Saturator(offer.placements.packing, watch)
    start = None
    found: list[Packed] = []
    for stricter, freer in pairwise(offers):
        share = budget.share(0.5 if found else 0.3 / (len(offers) - 1))
        found.append(Saturator(stricter.placements.packing, watch).solve(limits, share, start=start))
        stricter.checked(found[-1].plan, limits)
        start = freer.placements.matching(stricter.placements, found[-1].plan)
    raised = [own for _, own in _one_more(limits) if _changes(offer, limits, own)]
    best = solver.solve(offer.left_for_new_trains(limits), budget.share(0.7 if raised else 1), start=start)
    for rigid in found[:1]:
        gain = Gain(rigid.value, rigid.bound, max(0, best.value - rigid.bound), best.bound - rigid.value)
    timetable = offer.checked(best.plan, limits)
    used = tally(offer.case, offer.rules, timetable)
    margins = []
    for name, own in _one_more(limits):
        low = high = 0
        if own in raised:
            share = budget.share(1 / (len(raised) - raised.index(own)))
            at_most = _most_with_one_more(offer, best)
            more = solver.solve(offer.left_for_new_trains(own), share, start=best.plan, at_most=at_most, brief=True)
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
    if packing.regular or packing.needs:
        return None
    if not offer.rules.limits.balance:
        return best.bound + 1
    return best.bound + 2 if np.max([packing.to_depot, packing.from_depot]) == 1 else None
