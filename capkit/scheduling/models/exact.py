"""HiGHS on the tighter of the two models that applies, with its answers held against exact arithmetic."""

import math
from collections.abc import Callable
from dataclasses import replace

from capkit.core import highs
from capkit.core.budget import Budget
from capkit.scheduling.bounds.load import round_up
from capkit.scheduling.bracket import Bracket
from capkit.scheduling.models import time_indexed
from capkit.scheduling.models.disjunctive import Disjunctive
from capkit.scheduling.problem import NEVER, Problem, Solution
from capkit.scheduling.search.workers import Search

_MOST_SLOT_VARIABLES = 150_000
_MOST_SLOTS_A_HOLD = 15  # a finer grid makes the time-indexed model the larger one by far
_QUICK_SLOT_VARIABLES = 8_000
_CLOSING_NODES, _MOST_TRAINS = 300, 12

type Retime = Callable[[Solution], Solution | None]


def _last_time(problem: Problem, known: Solution | None) -> int:
    if known is None:
        return min([problem.longest_needed, *(len(c.trains) * c.most for c in problem.chains if problem.cyclic)])
    # Enough beyond the known timetable that a better one will not reach past it.
    return int(1.1 * known.times.max()) + 2 * problem.reach if problem.objective == "sum" else known.value


def slot_variables(problem: Problem, known: Solution | None) -> float:
    """The size of the time-indexed model, or infinity where the paper's model is the one to use."""
    if problem.reach > _MOST_SLOTS_A_HOLD * problem.unit:
        return math.inf
    size = time_indexed.size(problem, _last_time(problem, known))
    return size if size <= _MOST_SLOT_VARIABLES else math.inf


def worth_trying(problem: Problem, known: Solution | None, budget: Budget) -> bool:
    """Whether HiGHS is likely to narrow the bracket within a few seconds, or within a timed budget."""
    patience = max(1.0, budget.remaining_s() / 10) if budget.timed else 1.0
    if slot_variables(problem, known) <= _QUICK_SLOT_VARIABLES * patience:
        return problem.objective == "sum" or _can_branch(problem, budget)
    most = 6 if problem.cyclic else 10
    if budget.timed:
        most += 4 if known else 20
    return len(problem.trains) <= most


def _can_branch(problem: Problem, budget: Budget) -> bool:
    """Nodes do not measure HiGHS's time: with 20 trains the first few can take minutes."""
    return budget.timed or len(problem.trains) <= _MOST_TRAINS


def close(problem: Problem, retime: Retime, budget: Budget, start: Bracket) -> Bracket:
    """What HiGHS can add to a search. For a sum the linear program comes first, as it gives most of the bound."""
    if problem.objective == "sum" and slot_variables(problem, start.solution) < math.inf:
        start = solve_exactly(problem, budget, start, retime=retime, relax=True)
    return (
        solve_exactly(problem, budget, start, _CLOSING_NODES, retime=retime) if _can_branch(problem, budget) else start
    )


def solve_exactly(
    problem: Problem,
    budget: Budget,
    start: Bracket,
    most_nodes: int | None = None,
    *,
    retime: Retime | None = None,
    formulation: str | None = None,
    relax: bool = False,
) -> Bracket:
    """Narrow a bracket. `formulation` is `time-indexed` or `disjunctive`; by default the tighter that applies.

    `retime` gives exact times to the model's routes and order, if `problem` relaxes the one to solve.
    """
    known, is_sum = start.solution, problem.objective == "sum"
    unit = 1 if problem.cyclic else problem.unit
    if start.closed or budget.expired():
        return start
    if formulation is None:
        formulation = "time-indexed" if slot_variables(problem, known) < math.inf else "disjunctive"
    # Asking for a makespan below the known one is quicker than proving the known one optimal.
    high = _last_time(problem, known) - (0 if known is None or is_sum else unit)
    low = 0 if is_sum else min(max(1, start.bound), high)
    built: Disjunctive | time_indexed.TimeIndexed
    if formulation == "time-indexed":
        built = time_indexed.TimeIndexed(problem, low, high)
    else:
        built = Disjunctive(problem, low, problem.longest_needed if is_sum else high, budget)
    if known is not None and is_sum:
        built.offer(known)
    step = unit * math.gcd(*(w for a in problem.alternatives for w in a.weights)) if is_sum else unit
    step = math.gcd(step, *(alternative.constant for alternative in problem.alternatives)) if is_sum else step
    options: dict[str, object] = {"mip_abs_gap": 0.9 * step}
    if formulation == "disjunctive":
        options["mip_feasibility_tolerance"] = 1e-8  # a big M multiplies it
    elif is_sum:
        options["solver" if relax else "mip_lp_solver"] = "ipm"  # several times quicker than the simplex here
    warm = known is not None and is_sum and not relax
    outcome = highs.solve(built.model, budget, warm_start=warm, relax=relax, most_nodes=most_nodes, options=options)

    best = known
    if outcome.x is not None and not relax:
        found = (retime or Search(problem, budget).retimed)(built.sketch())
        best = min(filter(None, (known, found)), key=lambda solution: solution.value, default=None)
    if outcome.status == "infeasible":
        bound = NEVER if known is None or is_sum else known.value
    else:
        bound = start.bound if outcome.bound is None else round_up(outcome.bound, step)
        bound = bound if is_sum or known is None else min(bound, known.value)
    if best is not None and bound > best.value:
        # A timetable in hand refutes the solver, so nothing that it claimed is kept.
        return replace(start, solution=best)
    return Bracket(best, max(bound, start.bound))
