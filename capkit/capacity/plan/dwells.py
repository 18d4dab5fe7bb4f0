"""A service keeps one dwell from train to train, as far as the buffer allows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from capkit.capacity.plan.options import Options
from capkit.capacity.plan.station import Station
from capkit.capacity.plan.trials import trial
from capkit.core.budget import Budget
from capkit.scheduling.problem import Solution
from capkit.scheduling.service_rules import running
from capkit.station.case import Case
from capkit.station.formations.couplings import coupled_types
from capkit.station.service_checker import regular_runs


def could_vary(case: Case) -> list[str]:
    """The regular services that have several trains, and a choice of dwells."""
    services = (traffic.type for traffic in running(case) if traffic.every_s and traffic.count > 1)
    types, coupled = case.type_by_name, coupled_types(case)
    return [
        name for name in services if name in coupled or any(s.min_dwell_s < s.max_dwell_s for s in types[name].stops)
    ]


def uneven_dwells(case: Case, timetable: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """By service, the shortest and the longest dwell at the stop where they differ most."""
    found = {}
    for runs in regular_runs(case, timetable):
        if len({run.stays for run in runs}) > 1:
            dwells = np.array([[row.departure_s - row.arrival_s for row in run.rows] for run in runs])
            stop = np.ptp(dwells, axis=0).argmax()
            found[runs[0].rows[stop].type] = int(dwells[:, stop].min()), int(dwells[:, stop].max())
    return found


def steadied(
    station: Station, case: Case, options: Options, best: Solution, budget: Budget, work: float
) -> tuple[Options, Solution]:
    """Hold one service after another to one dwell, wherever the trains then fit with the same buffer."""
    mapped = station.mapped(case, options)
    services: dict[str, tuple[list[int], int]] = {}
    for service in mapped.problem.services:
        kind = mapped.problem.trains[service.trains[0]].kind
        services |= dict.fromkeys(
            mapped.portion_types(kind), (list(service.trains), len(mapped.problem.kinds[kind][0].leads))
        )

    def spread_s(name: str) -> int:
        trains, events = services[name]
        return int(np.ptp(np.diff(best.times[trains, :events]), axis=0).sum())

    waiting = could_vary(case)
    while waiting:
        name = min(waiting, key=spread_s)
        steadier, share = replace(options, steady=(*options.steady, name)), min(0.5, 2 / len(waiting))
        if not spread_s(name):
            options = steadier
        elif not budget.expired():
            tried = trial(station, case, steadier, budget.share(share), share * work, best.value, best, prove=False)
            work -= tried.spent
            if tried.planner.best:
                options, best = steadier, tried.planner.best
        waiting.remove(name)
    return options, best
