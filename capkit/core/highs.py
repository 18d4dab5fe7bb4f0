"""The one adapter to HiGHS.

Pyomo only compiles a model to a matrix here. Its solver interfaces redirect file descriptors, swallow Ctrl-C and
fill a partial start with zeros, so the matrix goes to highspy directly.
"""

import math
import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
lazy import pyomo.environ as pyo
lazy from pyomo.common.errors import InfeasibleConstraintException
lazy from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from capkit.core.budget import Budget

_STATUS = highspy.HighsModelStatus
_PATIENCE_S = 3.0


@dataclass(frozen=True)
class Outcome:
    """`value` is None with no solution, and `bound` with no proof. Both carry HiGHS's tolerance of about 1e-6."""

    status: str  # optimal, feasible, infeasible or unknown
    value: float | None = None
    bound: float | None = None
    x: NDArray[np.float64] | None = None
    row_duals: NDArray[np.float64] | None = None  # of a linear program solved to the end


def solve(
    model: Any,
    budget: Budget,
    *,
    warm_start: bool = False,
    relax: bool = False,
    most_nodes: int | None = None,
    options: dict[str, Any] | None = None,
) -> Outcome:
    """Solve a linear Pyomo model, and load the solution into its variables.

    `warm_start` offers the variables' present values, which may be partial. `relax` drops integrality.
    `most_nodes` is the counted budget at an effort of 1: it applies only where `budget` has no time limit.
    """
    if budget.expired():
        return Outcome("unknown")
    try:
        form = LinearStandardFormCompiler().write(model, format="MIXED_STANDARD_FORM", set_sense=None)
    except InfeasibleConstraintException:
        return Outcome("infeasible")
    variables = form.columns
    sides = np.array([row.bound_type for row in form.rows])
    right = np.asarray(form.rhs, dtype=float)
    limits = [variable.bounds for variable in variables]
    outcome = solve_matrix(
        form.c.toarray()[0],
        form.A,
        (np.where(sides == 1, -np.inf, right), np.where(sides == -1, np.inf, right)),
        ([-np.inf if low is None else low for low, _ in limits], [np.inf if up is None else up for _, up in limits]),
        budget,
        integer=None if relax else [variable.is_integer() for variable in variables],
        offset=float(form.c_offset[0]),
        maximise=form.objectives[0].sense == pyo.maximize,
        start=[np.nan if v.value is None else v.value for v in variables] if warm_start else None,
        most_nodes=most_nodes,
        options=options,
    )
    if outcome.x is not None:
        for variable, value in zip(variables, outcome.x.tolist(), strict=True):
            variable.set_value(round(value) if variable.is_integer() and not relax else value, skip_validation=True)
    return outcome


def solve_matrix(
    cost: ArrayLike,
    matrix: Any,
    row_limits: tuple[ArrayLike, ArrayLike],
    column_limits: tuple[ArrayLike, ArrayLike],
    budget: Budget,
    *,
    integer: ArrayLike | None = None,
    offset: float = 0.0,
    maximise: bool = False,
    start: ArrayLike | None = None,
    most_nodes: int | None = None,
    options: dict[str, Any] | None = None,
) -> Outcome:
    """Solve a program given as arrays, for those solved too often to build in Pyomo. NaN in `start` means unset."""
    columns = sparse.csc_array(matrix)
    height, width = columns.shape
    row_low, row_high = (np.broadcast_to(np.asarray(side, dtype=float), height) for side in row_limits)
    if width == 0:
        fits = bool(np.all(row_low <= 0) and np.all(row_high >= 0))
        return Outcome("optimal", offset, offset, np.zeros(0)) if fits else Outcome("infeasible")
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = height, width
    program.col_cost_ = np.asarray(cost, dtype=float)
    program.row_lower_, program.row_upper_ = row_low, row_high
    program.col_lower_, program.col_upper_ = (np.broadcast_to(np.asarray(s, dtype=float), width) for s in column_limits)
    program.offset_ = offset
    program.sense_ = highspy.ObjSense.kMaximize if maximise else highspy.ObjSense.kMinimize
    program.a_matrix_.start_, program.a_matrix_.index_ = columns.indptr, columns.indices
    program.a_matrix_.value_ = columns.data.astype(float)
    whole = integer is not None and bool(np.any(integer))
    if whole:
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        program.integrality_ = [kinds[int(flag)] for flag in np.asarray(integer, dtype=bool)]

    settings = {"mip_rel_gap": 0.0, "random_seed": budget.seed}
    if budget.timed:
        settings["time_limit"] = max(budget.remaining_s(), 1e-3)
    elif most_nodes is not None:
        settings["mip_max_nodes"] = math.ceil(most_nodes * budget.effort)
    highs = _solver(settings | (options or {}))
    if highs.passModel(program) == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the model")
    if start is not None:
        values = np.asarray(start, dtype=float)
        given = np.flatnonzero(~np.isnan(values))
        highs.setSolution(len(given), given.astype(np.int32), values[given])
    if not _run(highs, budget):
        return Outcome("unknown")
    return _outcome(highs, whole)


def _solver(options: dict[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    # One thread always: HiGHS fails silently when the count changes within a process.
    for name, setting in ({"output_flag": False, "threads": 1} | options).items():
        if highs.setOptionValue(name, setting) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses the option {name} = {setting!r}")
    return highs


def _run(highs: highspy.Highs, budget: Budget) -> bool:
    """Run in a thread, so that this one can hear Ctrl-C. False if HiGHS had to be left behind."""

    def stop_if_cancelled(event: Any) -> None:
        if budget.expired():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(stop_if_cancelled)
    highs.cbIpmInterrupt.subscribe(stop_if_cancelled)
    done = threading.Event()

    def run_then_tell() -> None:
        try:
            highs.run()
        finally:
            done.set()

    threading.Thread(target=run_then_tell, daemon=True).start()
    while not budget.expired():
        with budget.catching_interrupt():
            if done.wait(0.05):
                return True
    # HiGHS looks at its clock and its callbacks only now and then.
    return done.wait(_PATIENCE_S)


def _outcome(highs: highspy.Highs, whole: bool) -> Outcome:
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _STATUS.kInfeasible:
        return Outcome("infeasible")
    optimal = status == _STATUS.kOptimal
    bound = info.mip_dual_bound if whole else info.objective_function_value if optimal else math.inf
    stopped = status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kInterrupt, _STATUS.kIterationLimit)
    proven = bound if math.isfinite(bound) and (optimal or stopped) else None
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Outcome("unknown", bound=proven)
    solution = highs.getSolution()
    duals = np.array(solution.row_dual) if optimal and not whole else None
    found = np.array(solution.col_value)
    return Outcome("optimal" if optimal else "feasible", info.objective_function_value, proven, found, duals)


class GrowingProgram:
    """A small linear program to minimise over columns of 0 or more, which is solved again as columns are added."""

    def __init__(self, row_low: NDArray[np.float64], row_high: NDArray[np.float64]) -> None:
        # The primal simplex method goes on from where it stood.
        self._highs = _solver({"presolve": "off", "simplex_strategy": 4})
        none = np.zeros(0, np.int32)
        self._highs.addRows(len(row_low), row_low, row_high, 0, none, none, np.zeros(0))

    def add(self, cost: NDArray[np.float64], columns: NDArray[np.float64], first_row: int = 0) -> None:
        """`columns[column, row]` has the entries from `first_row` on."""
        own, rows = np.nonzero(columns)
        starts = np.searchsorted(own, np.arange(len(cost))).astype(np.int32)
        limits = np.zeros(len(cost)), np.full(len(cost), np.inf)
        entries = (rows + first_row).astype(np.int32), columns[own, rows]
        self._highs.addCols(len(cost), cost, *limits, len(own), starts, *entries)

    def solve(self) -> tuple[Outcome, int]:
        """With the work that it took, in about nanoseconds."""
        self._highs.run()
        steps = max(0, self._highs.getInfo().simplex_iteration_count)
        return _outcome(self._highs, whole=False), 300_000 + (5 + steps) * (5_000 + 3 * self._highs.getNumNz())
