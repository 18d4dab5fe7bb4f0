"""What an upgrade is to improve: the time that the traffic needs, or the buffer that a regular service keeps."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.study import compress_within
from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.bounds import Load
from capkit.capacity.plan.study import plan_within
from capkit.core.budget import Budget
from capkit.decisions.side_by_side import Gain, gain, ratio
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.reoccupation import with_reoccupation
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case
from capkit.station.variations import without_fixed_times

type Found = Compression | Plan


class Screen(NamedTuple):
    """`bound` holds for any number of periods, in the measure's own terms. A good change shortens `load_s`."""

    bound: float
    load_s: float


@dataclass(frozen=True)
class Capacity:
    """Values are occupation times or periods, and gains are fractions."""

    cyclic: bool
    buffer_s: int
    name = "capacity"

    def solve(self, station: Case, budget: Budget, start: Any) -> Found:
        """`start` is an earlier answer of this measure, with its timetable on this station's routes; or None."""
        return compress_within(station, budget, cyclic=self.cyclic, buffer_s=self.buffer_s, start=start)

    def settled(self, results: list[Any]) -> list[Any]:
        """Shared with each other, and with what a run of reports has found for the same questions."""
        return findings.settle(results)

    def screen(self, station: Case, as_drawn: float | None) -> Screen:
        load_s = _load_s(station, self.cyclic, self.buffer_s)
        return Screen(load_s, load_s)

    def merit(self, value: float | None) -> float:
        """The more, the better."""
        return -math.inf if value is None else -value

    def lead(self, base: float | None, value: float | None) -> float:
        """By how much a value is better than another."""
        return _lead_of_none(base, value) if base is None or value is None else base / max(value, 1) - 1

    def gain(self, base: Any, found: Any) -> Gain:
        return gain(base, found)

    def amount(self, lead: float, upward: bool = False) -> str:
        return f"{math.ceil(1000 * lead - 1e-9) / 1000 if upward else lead:.1%}"


@dataclass(frozen=True)
class Buffer:
    """Values and leads are seconds of buffer. A gain is a fraction of the buffer as drawn, if there is one."""

    name = "buffer"

    def solve(self, station: Case, budget: Budget, start: Any) -> Found:
        periods = start.periods if start and start.periods > 1 else None
        return plan_within(
            station, budget, periods=periods, start=start and start.timetable, spread=False, explain=False
        )

    def settled(self, results: list[Found]) -> list[Found]:
        return results

    def screen(self, station: Case, as_drawn: float | None) -> Screen:
        period_s, wanted_s = int(station.available_s), 0 if as_drawn is None else int(as_drawn) + 1
        bound = Load(station).of_cells(wanted_s, period_s, Budget())
        return Screen(bound, _load_s(without_fixed_times(station), True, wanted_s))

    def merit(self, value: float | None) -> float:
        return -math.inf if value is None or value < 0 else value

    def lead(self, base: float | None, value: float | None) -> float:
        value = None if value is not None and value < 0 else value
        return _lead_of_none(base, value) if base is None or value is None else value - base

    def gain(self, base: Found, found: Found) -> Gain:
        limits = ratio(found.value, base.any_periods_bound), ratio(found.any_periods_bound, base.value)
        return Gain(ratio(found.value, base.value), *limits)

    def amount(self, lead: float, upward: bool = False) -> str:
        return f"{lead:,.0f} s"


type Measure = Capacity | Buffer


def holds_by_cell(found: Found) -> Any:
    """The length of each hold in seconds, grouped by its cell."""
    return (found.holds["end_s"] - found.holds["start_s"]).astype(int).groupby(found.holds["cell"])


def _lead_of_none(base: float | None, value: float | None) -> float:
    """Any timetable is better than none."""
    return 0.0 if base == value else math.inf if base is None else -math.inf


def _load_s(station: Case, cyclic: bool, buffer_s: int) -> float:
    problem = station_problem(station, cyclic=cyclic, buffer_s=buffer_s).problem
    return LoadBound(with_reoccupation(problem)).for_any_periods
