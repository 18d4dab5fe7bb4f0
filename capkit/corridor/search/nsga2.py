"""The method of Mu et al.: NSGA-II over departure orders, with overtakings drawn at random and no buffer time.

The paper is silent on where the compressed timetable sits in the day. Here it goes where it deviates least.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.mutation import Mutation
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.sampling.rnd import PermutationRandomSampling

from capkit.core.budget import Budget
from capkit.core.compiled import below, kernel, random_state
from capkit.corridor.problem import Ints, LineProblem, Plan, deviation, occupancy, overrun
from capkit.corridor.search import moves, timing

# The paper's Table III. It gives no chance of crossover, so that is pymoo's.
_POPULATION, _GENERATIONS, _MUTATION_CHANCE, _OVERTAKING_PERCENT = 50, 150, 0.01, 50


def evolve(problem: LineProblem, budget: Budget, tell: Callable[[float], None]) -> list[Plan]:
    """The last population: after the paper's generations, or as many as the time limit allows."""
    orders = _DepartureOrders(problem, budget.seed)
    plans = [orders.decode(np.arange(len(problem.grade)))]
    if len(problem.grade) == 1:
        return plans
    Config.warnings["not_compiled"] = False
    algorithm = NSGA2(
        pop_size=_POPULATION,
        sampling=PermutationRandomSampling(),
        crossover=OrderCrossover(),
        mutation=_Swap(budget.seed),
        eliminate_duplicates=False,  # One order can be decoded in several ways.
    )
    algorithm.setup(orders, termination=NoTermination(), seed=budget.seed)
    generations, most = 0, _GENERATIONS * budget.effort
    with budget.catching_interrupt():
        while not budget.expired() and (budget.timed or generations < most):
            algorithm.next()
            plans = [member.get("plan").plan for member in algorithm.pop]
            generations += 1
            tell(budget.used(generations / most))
    return plans


def compile_kernels(problem: LineProblem) -> None:
    _DepartureOrders(problem, 0).decode(np.arange(len(problem.grade)))


class _Opaque:
    """Keeps pymoo from turning a plan into an array."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


class _DepartureOrders(ElementwiseProblem):
    def __init__(self, problem: LineProblem, seed: int) -> None:
        trains = len(problem.grade)
        super().__init__(n_var=trains, n_obj=2, n_ieq_constr=1, xl=0, xu=trains - 1, vtype=int)
        self._line, self._draft = problem, timing.new_draft(problem)
        self._random = random_state(seed)

    def decode(self, departures: Any) -> Plan:
        line = self._line
        _lay_out(line, self._draft, departures.astype(np.int32), self._random)
        shift = self._draft.early.copy()
        if len(line.cross):
            room = line.closes - int((shift + line.reach).max())
            shift += max(0, min(room, int(np.median(line.ideal[line.cross, None] - shift[line.cross]))))
        return Plan(self._draft.order.copy(), shift)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        plan = self.decode(x)
        out["F"] = [occupancy(self._line, plan), deviation(self._line, plan)]
        out["G"] = [overrun(self._line, plan)]
        out["plan"] = _Opaque(plan)


class _Swap(Mutation):
    """Each gene may change places with another."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._random = np.random.default_rng(seed)

    def _do(self, problem: Any, orders: Any, *args: Any, **kwargs: Any) -> Any:
        orders = orders.copy()
        for row, one in np.argwhere(self._random.random(orders.shape) < _MUTATION_CHANCE):
            other = self._random.integers(orders.shape[1])
            orders[row, [one, other]] = orders[row, [other, one]]
        return orders


@kernel
def _lay_out(problem: LineProblem, draft: timing.Draft, departures: Ints, random: moves.Random) -> None:
    """A train that stops may let a higher grade pass. Where the dwell limits forbid the lot, fewer are drawn."""
    order, (trains, sections) = draft.order, draft.order.shape
    percent = _OVERTAKING_PERCENT
    while True:
        for s in range(sections):
            for position in range(trains):
                order[position, s] = order[position, s - 1] if s else departures[position]
            position = 0
            while s and position < trains - 1:
                waits, passes = order[position, s], order[position + 1, s]
                higher = problem.grade[passes] < problem.grade[waits]
                if higher and moves.may_overtake(problem, passes, waits, s) and below(random, 100) < percent:
                    order[position, s], order[position + 1, s] = passes, waits
                    position += 1
                position += 1
        timing.locate(order, draft.place, trains)
        draft.early[:] = problem.opens
        if timing.push_later(problem, draft, trains):
            return
        percent //= 2
