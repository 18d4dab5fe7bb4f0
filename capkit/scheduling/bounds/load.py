"""Proven bounds on the makespan or the period: the load program, with the rows that the binding parts add to it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from capkit.core.budget import Budget
from capkit.core.highs import solve_matrix
from capkit.scheduling.bounds.line import Line
from capkit.scheduling.bounds.moves import Choice, moves_of
from capkit.scheduling.bounds.parts import choices, even_flows, with_longer_recall
from capkit.scheduling.bounds.pricing import Family
from capkit.scheduling.bounds.rows import Floats, Row, Rows
from capkit.scheduling.problem import NEVER, Problem

_MOST_NODES, _MOST_TRAINS_BRANCHED = 200, 60  # whole numbers of trains add little: with many, most of it at the root
# Only the bound is wanted, and HiGHS would spend most of its time on solutions.
_BOUND_ONLY = {
    "mip_abs_gap": 0.01,
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
}
_MOST_WHOLE_COLUMNS = 2_000
_MOST_IDLE_ROWS = 30  # proven rows that do not bind at present
_MOST_BYTES = 300_000_000  # of all states. A graph is there up to four times while it grows
_TRIAL_WORK, _TRIAL_SHARE = 1.5e8, 0.05  # that every family gets: at least this, or this share of all the work
_TRIAL_TURNS = 10
_WORTH_A_DOUBLING = 4e-4  # a family goes on while twice the work may raise the bound by this share
_DOUBLINGS_AHEAD = 3
_FAVOUR = 4  # times the work, for the families that prove the bound, or else the first
_MOST_FAMILIES = 12


@dataclass(frozen=True)
class Part:
    """The trains of these kinds alone need `bound`, because of these cells. The weightiest of each come first."""

    kinds: tuple[int, ...] = ()
    cells: tuple[int, ...] = ()
    bound: int = 0


def round_up(bound: float, unit: int) -> int:
    """To the next value that an optimum can take, allowing for the solver's tolerance."""
    return unit * math.ceil((bound - 1e-4 - 1e-7 * abs(bound)) / unit)


class LoadBound:
    """`value` is proven at every moment, and is NEVER if no timetable exists. `part` is what binds it.

    With a period, `value` holds for the problem's number of `periods`, and `for_any_periods` for every number.

    `prices` weigh the cells by their load alone. A train adds at least its `alternative_prices` to the bound, and so
    one more of a kind adds its `kind_prices`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows = problem, Rows(problem)
        self._unit = 1 if problem.cyclic else problem.unit
        self._families: dict[tuple[Choice, ...], Family | None] = {}
        self._proven: list[tuple[Row, Family]] = []
        self._binding: set[Family] = set()
        self._flows = np.zeros(len(self._rows.kind_of))
        self._other_work = self._exact = self._line_as_rates = 0.0
        self.value, self.part = 0, Part()
        self._raise_to(self._rows.alone)
        self.alternative_prices, self.kind_prices = np.zeros_like(self._flows), np.zeros(len(problem.kinds))
        self.prices = np.zeros(len(problem.cells))
        self.prices[[row.cells[0] for row in self._rows.loads]] = self._solve()

    @property
    def cells(self) -> tuple[int, ...]:
        return self.part.cells

    @property
    def for_any_periods(self) -> int:
        """It takes trains as rates. That a train is whole, and keeps one track, counts only within so many periods."""
        return self._a_period(max(self._exact, self._line_as_rates)) if self._problem.cyclic else self.value

    @property
    def work(self) -> float:
        return self._other_work + sum(family.work for family in self._families.values() if family)

    def strengthen(self, budget: Budget, work: float, enough: float = NEVER) -> None:
        """Raise `value` toward `enough` while `work` (about a nanosecond each) and the budget last."""
        for _ in self.turns(budget, work) if self.value < enough else ():
            if self.value >= enough:
                return

    def turns(self, budget: Budget, work: float) -> Iterator[None]:
        """`strengthen`, with a pause after every turn. It ends early once more work is unlikely to help."""
        until, trial, longest_s = self.work + work, max(_TRIAL_WORK, _TRIAL_SHARE * work), 0.0
        while self.value < NEVER and self.work < until and not budget.expired() and budget.remaining_s() > longest_s:
            begun_s = budget.elapsed_s()
            if hopeful := list(self._hopeful(trial)):
                favoured = self._binding or hopeful[:1]
                family = min(hopeful, key=lambda one: one.work / (_FAVOUR if one in favoured else 1))
                if proven := family.advance(budget):
                    self._proven += [(row, family) for row in proven]
                    self._solve()
                longest_s = max(longest_s, (budget.elapsed_s() - begun_s) / 2)  # a turn can stop halfway
            elif not self._add_families(budget):
                return
            yield

    def with_line(self, line: Line) -> None:
        self._raise_to(line.bound)
        self._line_as_rates = max(self._line_as_rates, line.as_rates)
        self._explain(Part(line.kinds, (line.cell,), round_up(line.bound / self._problem.periods, self._unit)))

    def _explain(self, part: Part) -> None:
        if part.bound > self.part.bound or not self.part.cells:
            self.part = part

    def with_whole_trains(self, budget: Budget, hurried: bool = False) -> None:
        if len(self._flows) > _MOST_WHOLE_COLUMNS or budget.expired():
            return
        matrix, low, high = self._rows.program([*self._rows.loads, *(row for row, _ in self._proven[-12:])])
        is_bound = np.arange(matrix.shape[1]) == len(self._flows)
        at_root = hurried and len(self._problem.trains) > _MOST_TRAINS_BRANCHED
        options = _BOUND_ONLY | {"mip_max_nodes": 1 if at_root else _MOST_NODES}
        outcome = solve_matrix(is_bound, matrix, (low, high), (0, np.inf), budget, integer=~is_bound, options=options)
        if outcome.bound is not None:
            self._raise_to(outcome.bound)

    def _hopeful(self, trial: float) -> Iterator[Family]:
        families = [family for family in self._families.values() if family and not family.finished]
        if sum(graph.bytes for family in families for graph in family.graphs) > _MOST_BYTES:
            largest = max(families, key=lambda family: sum(graph.bytes for graph in family.graphs))
            largest.forget()
            families.remove(largest)
        for family in families:
            if family.work < trial or len(family.levels) < _TRIAL_TURNS:
                yield family
                continue
            level = max(level for _, level in family.levels[-2:])
            gain = level - max(
                past for work, past in family.levels if work <= max(family.work / 2, family.levels[0][0])
            )
            reach = (self._exact if family in self._binding else level) + _DOUBLINGS_AHEAD * gain
            if reach > (1 + _WORTH_A_DOUBLING) * self._exact:
                yield family

    def _add_families(self, budget: Budget) -> bool:
        """Those that suit what binds by now, and those that bind with a longer memory."""
        longer = [tuple(map(with_longer_recall, key)) for key, one in self._families.items() if one in self._binding]
        known, self._other_work = len(self._families), self._other_work + 10_000_000
        flows = even_flows(self._rows, [row for row, _ in self._proven[-4:]])
        for key in (*longer, *choices(self._rows, flows)):
            if key and key not in self._families and len(self._families) < _MOST_FAMILIES and not budget.expired():
                parts = [moves for choice in key if (moves := moves_of(self._problem, choice))]
                self._families[key] = Family(self._rows, parts, flows) if parts else None
                self._other_work += 200_000 * sum(len(choice.alternatives + choice.guests) for choice in key)
        return len(self._families) > known

    def _solve(self) -> Floats:
        """The rows' weights. The bound is worked out from them afresh, and so owes nothing to the solver's accuracy."""
        rows = [*self._rows.loads, *(row for row, _ in self._proven)]
        matrix, low, high = self._rows.program(rows)
        is_bound = np.arange(matrix.shape[1]) == len(self._flows)
        outcome = solve_matrix(is_bound, matrix, (low, high), (0, np.inf), Budget(), options={"presolve": "off"})
        self._other_work += 1_500_000 + 300 * np.count_nonzero(matrix)
        weights = np.zeros(len(rows)) if outcome.row_duals is None else np.maximum(0, -outcome.row_duals[: len(rows)])
        if outcome.x is None or not weights.any():
            self._raise_to(0)
            return weights
        weights, self._flows = weights / weights.sum(), outcome.x[:-1]
        prices = weights @ matrix[: len(rows), :-1]
        cheapest = np.minimum.reduceat(prices, np.flatnonzero(np.diff(self._rows.kind_of, prepend=-1)))
        bound = float(cheapest @ self._problem.counts + weights @ [row.margin for row in rows])
        self._raise_to(bound)
        if bound > self._exact + 1e-3:
            self._exact, self.alternative_prices, self.kind_prices = bound, prices, cheapest
            self._explain(self._part(rows, weights))
        of_proven = weights[len(self._rows.loads) :]
        self._binding = {family for (_, family), weight in zip(self._proven, of_proven, strict=True) if weight > 0.01}
        order = np.argsort(of_proven > 0, kind="stable")[-np.count_nonzero(of_proven) - _MOST_IDLE_ROWS :]
        self._proven = [self._proven[row] for row in order]
        return weights

    def _part(self, rows: list[Row], weights: Floats) -> Part:
        weighty = (row for row in np.argsort(-weights, kind="stable") if weights[row] > 0.2 * weights.max())
        cells = dict.fromkeys(cell for row in weighty for cell in rows[row].cells)
        shares = self.kind_prices * self._problem.counts
        kinds = [kind for kind in np.argsort(-shares, kind="stable").tolist() if shares[kind] > 1e-5 * shares.sum()]
        bound = round_up((self._exact - shares.sum() + shares[kinds].sum()) / self._problem.periods, self._unit)
        origins = self._problem.origins or range(len(shares))
        return Part(tuple(dict.fromkeys(origins[kind] for kind in kinds)), tuple(cells), bound)

    def _raise_to(self, bound: float) -> None:
        self.value = max(self.value, self._a_period(bound))

    def _a_period(self, bound: float) -> int:
        """From a bound on all periods together. Regular services limit the period from both sides."""
        least, most = self._problem.period_range if self._problem.cyclic else (0, NEVER)
        value = max(least, round_up(bound / self._problem.periods, self._unit))
        return NEVER if bound >= NEVER or value > most else value
