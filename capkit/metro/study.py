"""The shortest period in which a stub terminal can turn its services."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from capkit.core.answer import Result
from capkit.core.brief import Brief, bracketed
from capkit.core.budget import Budget, Progress
from capkit.core.errors import RejectedTimetable, require_choice
from capkit.core.files.cases import load_terminal
from capkit.core.wording import counted
from capkit.metro.case import Rules, Terminal
from capkit.metro.checker import find_faults

METHODS = ("auto", "milp")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TerminalResult(Result):
    """`value` is the period in seconds, and no pattern has a shorter one than `bound`."""

    value: float
    bound: float
    timetable: pd.DataFrame
    case: Terminal
    rules: Rules
    method: str

    @property
    def trains_per_hour(self) -> float:
        """Trains turned: each is one arrival and one departure."""
        return 3600 * self.case.trains / self.value

    @property
    def most_trains_per_hour(self) -> float:
        return 3600 * self.case.trains / self.bound

    @property
    def platforms(self) -> dict[str, str]:
        """The platform that each service leaves from."""
        departures = self.timetable[self.timetable["event"] == "departure"]
        leaves_from = dict(zip(departures["service"], departures["platform"], strict=True))
        return {service.name: leaves_from[service.name] for service in self.case.services}

    @property
    def turns(self) -> pd.DataFrame:
        """One row a train. A train that stands across the period's end has a `departure_s` beyond the period."""
        rows = []
        for platform in self.case.platforms:
            events = list(self.timetable[self.timetable["platform"] == platform].itertuples())
            for arrival, departure in zip(events, events[1:] + events[:1], strict=True):
                if arrival.event == "arrival":
                    dwell_s = round((departure.time_s - arrival.time_s) % self.value, 6)
                    leaves_s = round(arrival.time_s + dwell_s, 6)
                    rows.append((platform, arrival.service, departure.service, arrival.time_s, leaves_s, dwell_s))
        return pd.DataFrame(
            rows, columns=["platform", "arrives_as", "leaves_as", "arrival_s", "departure_s", "dwell_s"]
        )

    def brief(self) -> Brief:
        departures = ", ".join(f"service {service} from platform {own}" for service, own in self.platforms.items())
        return Brief(
            f"{self.case.name} turns {self.trains_per_hour:.1f} trains an hour.",
            [
                bracketed("Trains an hour", self.trains_per_hour, self.most_trains_per_hour, "{:.1f}".format),
                # To the last digit, since a check of the timetable needs it.
                bracketed(
                    f"Period of {counted(self.case.trains, 'train')}", self.value, self.bound, "{:,.13g} s".format
                ),
            ],
            caveats=self._budget_sentences(),
            assumed=[str(self.rules)],
            detail=[f"Departures: {departures}."],
        )

    def summary(self) -> dict[str, Any]:
        capacity = {"trains_per_hour": self.trains_per_hour, "most_trains_per_hour": self.most_trains_per_hour}
        facts = {"case": self.case.name, "method": self.method, "trains": self.case.trains, "platforms": self.platforms}
        return super().summary() | facts | asdict(self.rules) | capacity

    def tables(self) -> dict[str, pd.DataFrame]:
        computed = {"computed_intervals": self.case.matrix().reset_index()} if self.case.computed else {}
        return super().tables() | {"turns": self.turns} | computed


def terminal(
    case: Any,
    *,
    necessity: float = 0.0,
    headways: str = "even",
    arrivals: str = "fixed",
    method: str = "auto",
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> TerminalResult:
    """Find the shortest repeating pattern of a terminal case, and prove a bound on its period.

    Args:
        case: A terminal case: a folder, a workbook, an example's name or a loaded case.
        necessity: From 0 to 1: the share of each service's `late_s` and `early_s` that every interval must absorb.
        headways: "even" if each service's trains must be evenly spaced, or "free".
        arrivals: "fixed", at the service's own platform, or "flexible", at any.
        method: "auto", a tree search, or "milp", the Pyomo model on HiGHS.
        time_limit: Seconds to solve for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    rules, budget = Rules(necessity, headways, arrivals), Budget(time_limit, seed, effort, workers)
    require_choice("method", method, METHODS)
    return terminal_within(load_terminal(case), rules, budget, method, progress)


def terminal_within(
    case: Terminal, rules: Rules, budget: Budget, method: str = "auto", progress: bool | None = False
) -> TerminalResult:
    """`terminal`, under a budget that another thread can cancel."""
    from capkit.metro.search.pattern import Problem, written
    from capkit.metro.search.periods import compile_kernels, search

    solve = search
    if method == "milp":
        from capkit.metro.model import solve
    compile_kernels()
    budget.restart()
    problem = Problem(case, rules)
    with Progress("terminal", progress) as bar:
        bracket = solve(problem, budget, bar)
    period_s, timetable = written(problem, bracket.pattern)
    if faults := find_faults(case, timetable, period_s, rules):
        raise RejectedTimetable(f"The pattern for {case.name} failed the check: {faults[0].detail}")
    if bracket.bound_s > period_s * (1 + 1e-9):
        raise RejectedTimetable(f"The bound of {bracket.bound_s} s is above a checked period of {period_s} s.")
    return TerminalResult(
        value=period_s,
        bound=period_s if bracket.proven else math.floor(100 * bracket.bound_s) / 100 or bracket.bound_s,
        timetable=timetable,
        case=case,
        rules=rules,
        method=method,
        budget=budget,
        elapsed_s=budget.elapsed_s(),
    )
