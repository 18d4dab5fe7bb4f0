"""Check a planner's own terminal timetable."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure
from capkit.core.errors import InputError, require_number
from capkit.core.files.cases import load_terminal
from capkit.core.files.tables import TableInput
from capkit.core.wording import counted, first_lines
from capkit.metro.case import Rules, Terminal
from capkit.metro.checker import Fault, events_of, find_faults, spacings
from capkit.metro.files import read_terminal_timetable


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TerminalCheck(Answer):
    """The rules that a timetable breaks, and the strictest that it would meet."""

    case: Terminal
    rules: Rules
    period_s: float
    timetable: pd.DataFrame
    violations: pd.DataFrame
    even_headways: bool
    fixed_arrivals: bool
    necessity_met: float | None  # None where even necessity 0 is not

    @property
    def ok(self) -> bool:
        return self.violations.empty

    def brief(self) -> Brief:
        count = counted(len(self.violations), "conflict") if len(self.violations) else "no conflicts"
        headline = f"Every {self.period_s:,.12g} s, the timetable has {count} at necessity {self.rules.necessity:g}."
        if not self.ok:
            return Brief(headline, reason=first_lines(self.violations["detail"]))
        figures = [
            Figure("Headways", "even" if self.even_headways else "uneven"),
            Figure("Arrival platforms", "fixed" if self.fixed_arrivals else "flexible"),
            Figure("Margins reach necessity", f"{self.necessity_met:.3g}"),
        ]
        return Brief(headline, figures)

    def summary(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("period_s", "even_headways", "fixed_arrivals", "necessity_met")}
        return super().summary() | {"case": self.case.name, "ok": self.ok, "conflicts": len(self.violations)} | facts

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"violations": self.violations}


def check_terminal(
    case: Any,
    timetable: TableInput,
    *,
    period_s: float | None,
    necessity: float = 0.0,
    headways: str = "free",
    arrivals: str = "flexible",
) -> TerminalCheck:
    """Check one period of a repeating timetable. Headways and arrival platforms bind only when asked."""
    terminal, rules = load_terminal(case), Rules(necessity, headways, arrivals)
    if period_s is None:
        raise InputError("A terminal timetable repeats, so its period is needed: give --period SECONDS, or period_s.")
    period_s = require_number("The period", period_s, least=0.001)
    frame = read_terminal_timetable(terminal, timetable)
    faults = find_faults(terminal, frame, period_s, rules)
    strict = find_faults(terminal, frame, period_s, Rules())
    broken = {fault.rule for fault in strict}
    spaced = spacings(terminal, events_of(terminal, frame), period_s)
    met = min([1.0, *((s.apart_s - s.least_s) / s.spread_s for s in spaced if s.spread_s)])
    return TerminalCheck(
        case=terminal,
        rules=rules,
        period_s=period_s,
        timetable=frame,
        violations=pd.DataFrame(faults, columns=Fault._fields),
        even_headways="headway" not in broken,
        fixed_arrivals="platform" not in broken,
        necessity_met=None if "interval" in broken else max(0.0, round(met, 6)),
    )
