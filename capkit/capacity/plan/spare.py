"""The room that a pattern leaves: more paths of one type, with every service free to move within its rules."""

from __future__ import annotations  # so that help() can show a signature that names Plan

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from capkit.capacity.answer import StationResult
from capkit.capacity.plan.bounds import Load
from capkit.capacity.plan.question import MOST_TRAINS, Question, require_plannable
from capkit.capacity.plan.solve import Planner, compile_kernels, default_work
from capkit.capacity.plan.station import Station, together
from capkit.capacity.plan.trials import Trials
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, did_you_mean, require_whole
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import coming_round, counted, duration
from capkit.scheduling.service_rules import running
from capkit.station.case import Case, Traffic
from capkit.station.validation import validate_for_solving
from capkit.station.variations import with_untimed_copies
from capkit.station.wording.case import subject, time_of

if TYPE_CHECKING:
    from capkit.capacity.plan.answer import Plan

_FINDING = 0.7  # of the work. The rest lowers the bound


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SparePaths(StationResult):
    """`value` more trains of `type` fit into each period with `buffer_s` between all trains, and at most `bound`.

    `case` has them. Where the type has an interval, a minute or a relation, they are of a copy of it that has none.
    """

    type: str
    buffer_s: int
    periods: int = 1  # the plan's, for which `bound` holds
    holds_for_any_periods: bool = True  # whether it holds for every other number too

    @property
    def period_s(self) -> int:
        return int(self.case.available_s)

    def figure(self) -> Figure:
        label = f"Spare {self.type} paths {time_of(self.case)}"
        if self.value is None:
            return Figure(label, "none", "proven" if self.infeasible else "found")
        return bracketed(label, self.value, self.bound)

    def taken_for_granted(self) -> list[str]:
        buffer = f"a buffer of {duration(self.buffer_s)}" if self.buffer_s else "no buffer"
        return [f"spare paths leave {buffer}", "" if self.holds_for_any_periods else coming_round(self.periods)]

    def brief(self) -> Brief:
        finding = (
            f"room was found for {counted(int(self.value or 0), 'more path')} for {self.type} {time_of(self.case)}"
        )
        if self.value is None:
            fit = "does not fit" if self.infeasible else "was not fitted"
            finding = f"the service itself {fit} with this buffer, let alone another {self.type}"
        return Brief(
            f"{subject(self.case)}: {finding}.",
            [self.figure()],
            caveats=self._budget_sentences(),
            assumed=["the services may move within their rules", *self.taken_for_granted(), *self.assumed],
        )

    def summary(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("period_s", "type", "buffer_s", "periods")}
        return super().summary() | own


def spare_paths(
    plan: Plan,
    type: str | None = None,
    *,
    buffer_s: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> SparePaths:
    """How many more trains of a type fit into each period of a plan, with `buffer_s` between all trains.

    The services keep their rules and the plan's options, but not their times. The new trains may run at any time.

    Args:
        plan: The answer of `plan`.
        type: The type to add. By default the first that runs with no interval, or else the one with most trains.
        buffer_s: The least time between two trains' holds of a cell.
        time_limit: Seconds to solve for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    return spare_paths_within(plan, type, Budget(time_limit, seed, effort, workers), buffer_s, progress)


def spare_paths_within(
    plan: Plan, type: str | None, budget: Budget, buffer_s: int = 0, progress: bool | None = False
) -> SparePaths:
    """`spare_paths` for other studies."""
    if not hasattr(plan, "options"):
        raise InputError(f"spare_paths takes the answer of capkit.plan, not {plan.__class__.__name__}.")
    buffer_s, options = require_whole("buffer_s", buffer_s, most=MOST_SECONDS), plan.options
    type = max(running(plan.case), key=lambda t: t.count if t.every_s else MOST_TRAINS).type if type is None else type
    more = More(plan.case, type)
    require_plannable(more.case(1), options)
    compile_kernels()
    budget.restart()
    question, work = Question(Station(more.case(1)), plan.case, options), default_work(plan.case, budget)
    trials, room = Trials(budget, work), (MOST_TRAINS - plan.case.trains) // more.trains_a_path
    is_kept = plan.value is not None and plan.value >= buffer_s
    found, timetable = (0, plan.timetable) if is_kept else (-1, None)
    bound, is_general = None, True
    if plan.periods in plan.periods_ruled_out or (plan.bound is not None and buffer_s > plan.bound):
        bound, is_general = -1, plan.any_periods_bound is None or buffer_s > plan.any_periods_bound

    def tried(paths: int, share: float, prove: bool) -> Planner:
        nonlocal found, timetable, bound, is_general
        start = plan.timetable if timetable is None else timetable
        outcome = trials.run(replace(question, case=more.case(paths)), share, buffer_s, start, prove)
        if outcome.best:
            found, timetable = paths, outcome.timetable()
        elif outcome.is_ruled_out:
            bound, is_general = paths - 1, outcome.never_fits(budget)
        bar.update(1 - trials.left / work, f"{found} paths" if found >= 0 else "")
        return outcome

    with Progress(f"Looking for paths for {type}", progress) as bar, budget.catching_interrupt():
        bound = _by_load(more, room, buffer_s, budget.share(0.3)) if bound is None else bound
        stride = max(1, (room if bound is None else bound) // 4)
        while stride and found < (most := room if bound is None else bound) and trials.may_go_on:
            stride = min(stride, most - found)
            if not tried(found + stride, _FINDING if stride == 1 else 0.05, prove=False).best:
                stride //= 2
        unproven = found
        while bound is not None and max(unproven, found) < bound and trials.may_go_on:
            paths = (max(unproven, found) + bound + 2) // 2
            if not tried(paths, 1 if paths == bound == found + 1 else 0.5, prove=True).is_ruled_out:
                unproven = paths
    case = more.case(max(0, found))
    return SparePaths(
        value=None if timetable is None else found,
        bound=None if bound == -1 else bound,
        timetable=None if timetable is None else replace(question, case=case).checked(timetable, buffer_s),
        infeasible=bound == -1,
        budget=budget,
        elapsed_s=budget.elapsed_s(),
        case=case,
        type=type,
        buffer_s=buffer_s,
        periods=plan.periods,
        holds_for_any_periods=is_general,
        assumed=plan.assumed,
    )


class More:
    """A case with some more trains of one type, which keep none of its rules of service. A portion brings the rest."""

    def __init__(self, case: Case, name: str) -> None:
        if not isinstance(name, str) or name not in case.type_by_name:
            raise InputError(f'{case.name} has no train type "{name}".{did_you_mean(str(name), case.type_by_name)}')
        group, mix = together(case, name), {traffic.type: traffic for traffic in case.traffic}
        own = [mix.get(other, Traffic(other, 0)) for other in group]
        times = math.gcd(*(traffic.count for traffic in own))
        case, copies = with_untimed_copies(case, [tuple(group)])
        self._each = {copies.get(one.type, one.type): one.count // times if times else 1 for one in own}
        self._case, self.trains_a_path = case, sum(self._each.values())
        validate_for_solving(self.case(1))

    def case(self, paths: int) -> Case:
        mix = {traffic.type: traffic for traffic in self._case.traffic}
        for name, count in self._each.items():
            own = mix.get(name, Traffic(name, 0))
            mix[name] = replace(own, count=own.count + count * paths)
        return replace(self._case, traffic=tuple(mix.values()))


def _by_load(more: More, room: int, buffer_s: int, budget: Budget) -> int | None:
    """The most paths that the load allows, or None if that is more than can be planned."""

    def is_too_much(paths: int) -> bool:
        """Once the time is up, no more is proven."""
        return not budget.expired() and Load(more.case(paths)).of_cells(buffer_s, buffer_s, budget) < buffer_s

    low, high = 0, min(8, room)
    while not is_too_much(high):
        if high == room:
            return None
        low, high = high, min(room, 4 * high)
    return bisect_left(range(high), True, low + 1, key=is_too_much) - 1
