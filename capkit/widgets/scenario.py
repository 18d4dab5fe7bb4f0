"""What the panel's controls stand for: the case, the study that answers it, and what is said of the answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from capkit.capacity.compress.study import compress_within
from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.study import plan_within
from capkit.core.brief import Brief
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.wording import duration, some
from capkit.station.case import Case
from capkit.station.validation import validate_for_solving
from capkit.station.validation.no_path import has_path
from capkit.station.variations import with_buffer_built_in, without_fixed_times
from capkit.widgets.baseline import Settings, Shown, moves

_FIRST_PLAN = 0.04  # of the budget, for a plan to show at once


@dataclass(frozen=True, eq=False)
class Scenario:
    """`station` has every change but the `closed` tracks and the buffer."""

    station: Case
    closed: tuple[str, ...]
    buffer_s: int
    settings: Settings

    @property
    def is_planned(self) -> bool:
        """A service with fixed times is planned for the greatest buffer. Other traffic is compressed."""
        return self.station.period_s is not None and self.station != without_fixed_times(self.station)

    @cached_property
    def case(self) -> Case:
        """What is solved is what is saved, so the two give one answer."""
        case = self.station.with_tracks_closed(self.closed)
        return case if self.is_planned else with_buffer_built_in(case, self.buffer_s)

    def require_solvable(self) -> None:
        """Blame a closure for what it does, and the case's own tables only for the rest."""
        running = [self.station.type_by_name[traffic.type] for traffic in self.station.traffic if traffic.count]
        stranded = [own for own in running if not has_path(self.case, own) and has_path(self.station, own)]
        if stranded:
            blamed = []
            for track in self.closed:
                reopened = self.station.with_tracks_closed(set(self.closed) - {track})
                if any(has_path(reopened, own) for own in stranded):
                    blamed.append(track)
            raise InputError(
                f"With {some(blamed or self.closed)} closed, trains of type {some(own.name for own in stranded)} "
                "have no way through the station. Open a track, or set their count to 0."
            )
        validate_for_solving(self.case)

    def solve(self, budget: Budget, start: Shown | None, on_improved: Callable[[Shown], None]) -> Shown:
        self.require_solvable()
        if not self.is_planned:
            earlier = start.timetable if isinstance(start, Plan) else start
            return compress_within(self.case, budget, start=earlier, on_improved=on_improved)
        budget.restart()
        quick: dict[str, Any] = {"spread": False, "prove": False, "explain": False}
        first = plan_within(self.case, budget.share(_FIRST_PLAN, _FIRST_PLAN), start=start and start.timetable, **quick)
        on_improved(first)
        return first if budget.interrupted else plan_within(self.case, budget.share(1), start=first)

    def brief(self, result: Shown, last_fitted: Settings) -> Brief:
        """The answer's own, with what only the panel knows: the buffer asked for, and the last setting that fitted."""
        brief = result.brief()
        if not isinstance(result, Plan):
            # The study does not know of a buffer that is built into its case.
            buffer = f"a buffer of {duration(self.buffer_s)}, within the blocking times"
            assumed = [buffer if self.buffer_s and own.startswith("no buffer") else own for own in brief.assumed]
            return replace(brief, assumed=assumed)
        if result.value is not None and self.buffer_s:
            advice = ["Run fewer trains, or accept a smaller buffer."] if result.value < self.buffer_s else brief.advice
            return replace(brief, headline=self._buffer_verdict(result), advice=advice)
        if result.value is not None:
            return brief
        moved = [name for name in moves(last_fitted, self.settings) if name != "Buffer (s)"]
        if len(moved) != 1:
            return brief
        undo = f"The simplest change: set {moved[0]} back to {last_fitted[moved[0]]}, where the service fitted."
        return replace(brief, advice=[undo], detail=[*brief.advice, *brief.detail])

    def _buffer_verdict(self, plan: Plan) -> str:
        asked = f"A buffer of {duration(self.buffer_s)}"
        if (plan.value or 0) >= self.buffer_s:
            return f"{asked} can be kept: the service fits with {duration(plan.value or 0)}."
        found = f"The most found is {duration(plan.value or 0)}."
        if (plan.any_periods_bound or 0) < self.buffer_s:
            return f"{asked} cannot be kept, which is proven. {found}"
        if (plan.bound or 0) < self.buffer_s:
            return f"{asked} cannot be kept, unless the tracks take more periods to come round. {found}"
        return f"{asked} was not reached, nor proven impossible. {found}"
