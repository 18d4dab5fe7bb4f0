"""The heuristic of Liao and Mu (2023): add trains one at a time, each by the model, then fix its routes and order."""

from collections.abc import Callable
from dataclasses import replace

import networkx as nx
import numpy as np

from capkit.core import highs
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.scheduling.models.disjunctive import Disjunctive
from capkit.scheduling.problem import NEVER, Problem, Solution
from capkit.scheduling.search.general.network import Network
from capkit.scheduling.search.general.search import GeneralSearch
from capkit.scheduling.search.workers import Search

_MOST_NODES = 200  # for one train; the best place is found long before it is proven
_GREEDY_WORK = 1_000_000  # for each event, at most


def schedule_and_fix(
    problem: Problem, network: Network, budget: Budget, watch: Callable[[float], None]
) -> Solution | None:
    """Once the budget is used up, the trains that are left are added greedily. None at a dead end.

    It knows no `rules`, so the result is only a start for them.
    """
    if problem.periods > 1:
        raise InputError("schedule-and-fix adds one train at a time, and so takes one period. Use auto or milp.")
    batches = _batches(problem, np.random.default_rng(budget.seed))
    sequence = [train for batch in batches for train in batch]
    place = {train: index for index, train in enumerate(sequence)}
    chains = [chain._replace(trains=tuple(place[train] for train in chain.trains)) for chain in problem.chains]
    fixed, count = None, 0
    for number, batch in enumerate(batches):
        watch(number / len(batches))
        count = len(sequence) if budget.expired() else count + len(batch)
        trains = tuple(problem.trains[train] for train in sequence[:count])
        own_chains = tuple(chain for chain in chains if max(chain.trains) < count)
        part = replace(problem, trains=trains, chains=own_chains, rules=(), services=())
        fixed = _add(part, network, fixed, budget.share(min(1.0, 4 / (len(batches) - number))))
        if fixed is None or count == len(sequence):
            break
    back = np.argsort(sequence)
    return fixed and Solution(fixed.choices[back], fixed.times[back], fixed.value)


def _batches(problem: Problem, random: np.random.Generator) -> list[list[int]]:
    """Single trains in random order. Those of a chain come together, and those that cannot wait come first."""
    ties = nx.Graph()
    ties.add_nodes_from(random.permutation(len(problem.trains)).tolist())
    for chain in problem.chains:
        nx.add_path(ties, chain.trains)

    def can_wait(batch: list[int]) -> bool:
        train = problem.trains[batch[0]]
        return len(batch) == 1 and min(train.first_window[1], train.last_window[1]) >= NEVER

    return sorted(map(sorted, nx.connected_components(ties)), key=can_wait)


def _add(part: Problem, network: Network, fixed: Solution | None, budget: Budget) -> Solution | None:
    greedy = _add_greedily(part, network, fixed, budget.seed)
    if budget.expired():
        return greedy
    low, high = 1, part.longest_needed
    if part.objective != "sum":
        low, high = fixed.value if fixed else 1, greedy.value if greedy else high
        if part.cyclic:
            low = max(
                low,
                *(min(max(map(a.least_length, a.holds), default=1) for a in part.kinds[t.kind]) for t in part.trains),
            )
    elif greedy:
        high = min(high, int(greedy.times.max()) + replace(part, trains=part.trains[-1:], chains=()).longest_needed)
    built = Disjunctive(part, min(low, high), high, budget, fixed)
    if greedy and not part.cyclic:
        built.offer(greedy)
    outcome = highs.solve(built.model, budget, warm_start=bool(greedy) and not part.cyclic, most_nodes=_MOST_NODES)
    sketch = None if outcome.x is None else built.sketch()
    found = sketch and Search(part, budget, network).retimed(sketch)
    return min(filter(None, (found, greedy)), key=lambda solution: solution.value, default=None)


def _add_greedily(part: Problem, network: Network, fixed: Solution | None, seed: int) -> Solution | None:
    """A start for HiGHS, and what stands in for it when time runs out."""
    search = GeneralSearch(part, network, seed)
    if fixed is not None:
        new = len(part.trains) - len(fixed.choices)
        choices = np.pad(fixed.choices, (0, new), constant_values=-1)
        search.take(Solution(choices, np.pad(fixed.times, ((0, new), (0, 0))), fixed.value), len(fixed.choices))
    return search.first(None, _GREEDY_WORK * search.events)
