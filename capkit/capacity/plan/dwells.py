"""A service keeps one dwell from train to train, as far as the buffer allows."""

import numpy as np
import pandas as pd

from capkit.capacity.plan.question import Question
from capkit.capacity.plan.trials import Trials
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


def steadied(question: Question, best: Solution, budget: Budget, work: float) -> tuple[Question, Solution]:
    """Hold one service after another to one dwell, wherever the trains then fit with the same buffer."""
    trials, uneven = Trials(budget, work), uneven_dwells(question.case, question.mapped.timetable(best))
    services = sorted(could_vary(question.case), key=lambda name: np.ptp(uneven.get(name, 0)))
    for done, name in enumerate(services):
        if name in uneven and budget.expired():
            break
        steadier = question.with_options(steady=(*question.options.steady, name))
        if found := trials.run(steadier, min(0.5, 2 / (len(services) - done)), best.value, best, prove=False).best:
            question, best = steadier, found
    return question, best
