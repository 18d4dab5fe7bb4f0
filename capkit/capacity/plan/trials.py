"""Trials of whether some trains fit with a given buffer."""

import pandas as pd

from capkit.capacity.plan.question import Question
from capkit.capacity.plan.solve import Planner
from capkit.core.budget import Budget
from capkit.scheduling.problem import Solution

_SETTING_UP = 2_000  # the work that a trial costs before it searches, for each pair of trains


class Trials:
    """They share one budget, and so much work. `left` is the work that they have not spent."""

    def __init__(self, budget: Budget, work: float) -> None:
        self._budget, self.left = budget, work

    @property
    def may_go_on(self) -> bool:
        return self.left > 0 and not self._budget.expired()

    def run(
        self,
        question: Question,
        share: float = 1,
        buffer_s: int = 0,
        start: pd.DataFrame | Solution | None = None,
        prove: bool = True,
    ) -> Planner:
        """One trial, with this `share` of the time or the work that is left. Its planner has the outcome."""
        budget = self._budget.share(share)
        planner = Planner(question, budget.seed, buffer_s, buffer_s)
        planner.start_from(start, buffer_s)
        planner.bound_by_load(budget)
        planner.solve(budget, share * self.left, prove)
        self.left -= planner.spent + _SETTING_UP * question.case.trains**2
        return planner
