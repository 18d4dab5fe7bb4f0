"""A station's saturated capacity against the connecting time, the depot or the fleet."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_choice, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS
from capkit.saturation.candidates import stay_limits_s
from capkit.saturation.case import Rules, SetLimits
from capkit.saturation.files import UNLIMITED, read_rules
from capkit.saturation.offer import Offer, saturated_offer
from capkit.saturation.search.annealing import prepare
from capkit.saturation.solve import Saturator
from capkit.station.case import Case

SETTINGS = ("min_connect", "depot_capacity", "allocated_sets")
_STEPS = 5


def saturation_curve(
    case: Case | str | Path,
    setting: str,
    values: Iterable[float] | None = None,
    *,
    scheme: str | None = None,
    release: str | None = None,
    buffer_s: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """A row for each value of `min_connect`, `depot_capacity` or `allocated_sets`: candidates, value, bound and status.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        setting: "min_connect", "depot_capacity" or "allocated_sets".
        values: By default they span what matters in the case: none, if the setting cannot matter.
        scheme: By default the first.
        release: "sectional" or "route". By default the case's.
        buffer_s: The least time between two trains' holds of a cell.
        time_limit: Seconds for the whole curve. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of all random choices.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
        settings: As in `saturate`. So that the one setting shows alone, the other limits on train sets and the
            balance are lifted unless they are given here.
    """
    require_choice("setting", setting, SETTINGS)
    budget = Budget(time_limit, seed, effort, workers)
    whole = load_station(case)
    station = whole.with_scheme(scheme).with_release(release)
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    lifted = {"depot_capacity": UNLIMITED, "allocated_sets": UNLIMITED, "balance": False}
    settings = lifted | {key: value for key, value in settings.items() if value is not None}

    def rules_at(value: float | None) -> Rules:
        return read_rules(replace(station, routes=whole.routes), settings | ({} if value is None else {setting: value}))

    def offer_under(rules: Rules) -> tuple[Offer, int]:
        fixed = saturated_offer(station, rules, buffer_s)
        freed = replace(fixed.rules, free_connections=rules.free_connections, tolerance_s=rules.tolerance_s)
        return fixed.under(freed) if rules.flexible else fixed, len(fixed.placements.candidates)

    if values is not None and (isinstance(values, str) or not isinstance(values, Iterable)):
        raise InputError(f"values is {values!r}, but must be a list of numbers.")
    offer, candidates = offer_under(rules_at(None))
    points = {
        _setting_of(rules, setting): rules
        for rules in map(rules_at, _usual(offer, setting) if values is None else values)
    }
    prepare()
    budget.restart()
    solver, plan, rows = Saturator(offer.placements.packing), None, []
    with Progress(f"Saturating at {len(points)} values of {setting}", progress) as bar:
        for done, (value, rules) in enumerate(sorted(points.items())):
            if setting == "min_connect":
                offer, candidates = offer_under(rules)
                solver, plan = Saturator(offer.placements.packing), None
            # A plan under a lower limit is one under a higher limit too, so the curve never falls.
            plan = offer.placements.packing.repaired(offer.placements.start, rules.limits) if plan is None else plan
            plan, trains, bound = solver.solve(
                rules.limits, budget.share(1 / (len(points) - done)), start=plan, brief=True
            )
            offer.checked(plan, rules.limits)
            rows.append((value, candidates, trains, bound))
            bar.update((done + 1) / len(points))
    curve = pd.DataFrame(rows, columns=[setting, "candidates", "value", "bound"])
    if setting != "min_connect":
        curve["bound"] = curve["bound"][::-1].cummin()
    curve = curve.assign(status=["optimal" if row.value == row.bound else "feasible" for row in curve.itertuples()])
    curve.attrs["span"] = offer.rules.span
    return curve


def _setting_of(rules: Rules, setting: str) -> float:
    value = rules.min_connect_s / 60 if setting == "min_connect" else getattr(rules.limits, setting)
    return math.inf if value is None else value


def _usual(offer: Offer, setting: str) -> list[float]:
    rules = offer.rules
    if setting != "min_connect":
        most = offer.placements.packing.most_sets(SetLimits())[setting == "allocated_sets"]
        step = math.ceil(most / _STEPS)
        return [step * number for number in range(math.ceil(most / step) + 1)] if most else []
    stays_s = [stay_limits_s(rules, name, offer.ways[name]) for name in rules.shares if name in rules.turning]
    if not stays_s:
        return []
    first = max(1, (rules.min_connect_s or min(least for least, _ in stays_s)) // 60)
    hours_s = rules.arrivals_s[1] - rules.arrivals_s[0]
    last = min(3 * first, (max(most for _, most in stays_s) - 1) // 60, hours_s // 60)
    return sorted({round(first + (last - first) * number / (_STEPS - 1)) for number in range(_STEPS)})
