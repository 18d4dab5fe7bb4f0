"""The what-if panel. One thread solves and another draws, so that the kernel is always free for the next move."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from capkit.capacity.compress import findings
from capkit.capacity.compress.study import Compression, compress_within
from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.study import plan_within
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.files.cases import load_station, save_case
from capkit.layout.charts.schematics import heat_map
from capkit.station.case import Case
from capkit.station.charts import platforms
from capkit.station.validation import validate
from capkit.station.variations import with_turnback_types, without_fixed_times
from capkit.widgets.baseline import Baseline
from capkit.widgets.chart_view import ChartView
from capkit.widgets.controls import Controls
from capkit.widgets.editor.storing import is_taken
from capkit.widgets.worker import NewestOnly, stop_at_exit

_BETWEEN_DRAWINGS_S = 1.0  # Leaves the cores to the search, and the reader time to read.
_MOST_WAIT_FOR_FIRST_S = 1
_FIRST_PLAN = 0.04  # of the budget, for a plan to show at once


def what_if(
    case: Case | str | Path,
    *,
    scheme: str | None = None,
    release: str | None = None,
    turnback_types: str | Iterable[str] = (),
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> WhatIf:
    """Sliders and switches for a station in JupyterLab, with its capacity, heat map and platform chart.

    With a period and fixed times, the answer is a plan and its buffer. An answer can be pinned, to compare with.
    Each move starts a search in the background and cancels the one before.

    Args:
        case: A station case, its folder or workbook, or an example's name.
        scheme: The scheme to show at first. By default it is the case's first.
        release: "sectional" or "route", in place of the case's own rule.
        turnback_types: The train types that turn back, where the case does not mark them.
        time_limit: The seconds that each search may take.
        effort: The counted work of each search, as a multiple of the usual.
        seed: The seed of the searches' random choices.
    """
    case = with_turnback_types(load_station(case).with_release(release), turnback_types)
    return WhatIf(case, case.with_scheme(scheme).scheme, Budget(time_limit, seed, effort))


@dataclass(frozen=True, eq=False)
class _Question:
    case: Case
    budget: Budget
    buffer_s: int = 0
    settings: Mapping[str, object] = field(default_factory=dict)
    answered: threading.Event = field(default_factory=threading.Event)  # or given up


@dataclass(frozen=True)
class _Reply:
    question: _Question
    result: Compression | Plan | None
    finished: bool
    error: str = ""


class WhatIf(widgets.VBox):
    """`case` is the scenario that the `controls` stand for, and `result` the answer shown for it, or None as yet."""

    def __init__(self, case: Case, scheme: str | None, budget: Budget) -> None:
        self.result: Compression | Plan | None = None
        self._pinned: Baseline | None = None
        self._budget = budget
        self._question = _Question(case, budget)
        self._start: Compression | Plan | None = None
        self._drawn: Any = None
        self._lock = threading.Lock()
        self._hurry = threading.Event()
        self._solver = NewestOnly(self._solve)
        self._painter = NewestOnly(self._show)

        self.controls = Controls(case, scheme, self._ask)
        self._status = widgets.HTML(layout={"flex": "1"})
        self._answer = widgets.HTML(layout={"min_height": "130px"}).add_class("capkit-answer")
        self._charts = ChartView()
        self._path = widgets.Text(
            "scenario", tooltip="A folder, or a name that ends in .xlsx", layout={"width": "12em"}
        )
        self._saved = widgets.Label()
        reset, save = widgets.Button(description="Reset"), widgets.Button(description="Save as a case")
        reset.on_click(lambda _: self.controls.reset())
        save.on_click(lambda _: self._save())
        pin = widgets.Button(description="Pin as baseline", tooltip="Compare every later answer with this one")
        pin.on_click(lambda _: self.pin())
        self._against = widgets.HTML().add_class("capkit-baseline")
        actions = widgets.Box([reset, pin, self._path, save, self._saved], layout={"flex_flow": "row wrap"})
        super().__init__([self.controls.box, actions, self._status, self._against, self._answer, self._charts])
        stop_at_exit(self)
        self._ask()

    @property
    def case(self) -> Case:
        return self._question.case

    @property
    def baseline(self) -> Compression | Plan | None:
        return self._pinned.result if self._pinned else None

    def pin(self) -> None:
        """Compare every later answer with that of the present setting, which may still improve."""
        with self._lock:
            if self.result is None:
                self._against.value = _as_text("There is no answer to pin yet.")
                return
            self._pinned = Baseline(self.result, self._question.settings)
            self._show_difference()

    def _show_difference(self) -> None:
        if self._pinned:
            self._against.value = _as_text(" ".join(self._pinned.sentences(self.result, self._question.settings)))

    def _shared_with_baseline(self, result: Compression | Plan, question: _Question) -> Compression | Plan:
        """Neither may be worse than the other where it is the freer, so that no change is the search's luck alone."""
        if self._pinned is None:
            return result
        pinned = self._pinned.result
        if isinstance(result, Compression) and isinstance(pinned, Compression):
            result, pinned = findings.shared([result, pinned])
        elif question.settings == self._pinned.settings and (result.value or 0) >= (pinned.value or 0):
            pinned = result
        self._pinned = Baseline(pinned, self._pinned.settings)
        return result

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until the search has ended and its answer is shown.

        Args:
            timeout_s: The longest to wait. The result is False if that ran out first.
        """
        return self._solver.wait(timeout_s) and self._painter.wait(timeout_s)

    def stop(self) -> None:
        """End the search, and keep its best answer so far."""
        self._question.budget.cancel()
        self._question.answered.set()

    def close(self) -> None:
        self.stop()
        super().close()

    def _ask(self) -> None:
        controls = self.controls
        question = _Question(controls.case(), self._budget.again(), controls.buffer_s.value, controls.settings())
        with self._lock:
            self.stop()
            self._question, self.result = question, None
            old = " What is shown below is for the last setting." if self._answer.value else ""
            self._status.value = f"<i>Searching.{old or ' The first search after installing also compiles.'}</i>"
            self._show_difference()
        self._hurry.set()
        self._solver.give(question)

    def _solve(self, question: _Question) -> None:
        def reply(result: Compression | Plan, finished: bool = False) -> None:
            if result.timetable is not None:
                self._start = result
            if finished:
                self._hurry.set()
            if finished or result.timetable is not None:
                self._painter.give(_Reply(question, result, finished))
                # The search would take both cores from the drawing of the first answer.
                question.answered.wait(_MOST_WAIT_FOR_FIRST_S)
                question.answered.set()

        try:
            reply(_answer(question, self._start, reply), finished=True)
        except Exception as error:  # A thread's traceback would go unseen, beside an answer that is out of date.
            cause = str(error) if isinstance(error, InputError) else f"capkit failed: {error!r}"
            self._painter.give(_Reply(question, None, True, cause))

    def _show(self, reply: _Reply) -> None:
        if reply.question is not self._question:
            return
        self._hurry.clear()
        with self._lock:
            result = reply.result and self._shared_with_baseline(reply.result, reply.question)
        specs: list[dict[str, Any]] = []
        if result is not None and result.timetable is not None:
            same = self._drawn and self._drawn[0] is reply.question and self._drawn[1].equals(result.timetable)
            draws = (platforms,) if isinstance(result, Plan) else (heat_map, platforms)
            wanted = (draw for draw in draws if reply.question is self._question)
            charts = (draw(result).to_dict(validate=False) for draw in wanted)
            specs = self._charts.specs if same else list(charts)
        with self._lock:
            if reply.question is not self._question:
                return
            state = (
                "Checked, and still improving." if not reply.finished else "No answer." if reply.error else "Finished."
            )
            self._status.value = f"<i>{state}</i>"
            self._answer.value = _as_text(reply.error) if result is None else result._repr_html_()
            self._charts.specs = specs
            self._drawn = (reply.question, result.timetable) if result is not None and specs else None
            self.result = result
            self._show_difference()
        reply.question.answered.set()
        if not reply.finished:
            self._hurry.wait(_BETWEEN_DRAWINGS_S)

    def _save(self) -> None:
        path = Path(self._path.value.strip()).expanduser()
        try:
            validate(self.case)
            if is_taken(self.case, path):
                raise InputError(f"{path} is taken. Type another name.")
            self._saved.value = f"Saved in {save_case(self.case, path).absolute()}"
        except (InputError, OSError) as error:
            self._saved.value = f"Not saved: {error}"


def _answer(
    question: _Question, start: Compression | Plan | None, on_improved: Callable[[Compression | Plan], None]
) -> Compression | Plan:
    case, budget = question.case, question.budget
    if case.period_s is None or case == without_fixed_times(case):
        earlier = start.timetable if isinstance(start, Plan) else start
        return compress_within(case, budget, buffer_s=question.buffer_s, start=earlier, on_improved=on_improved)
    budget.restart()
    quick: dict[str, Any] = {"spread": False, "prove": False, "explain": False}
    first = plan_within(case, budget.share(_FIRST_PLAN, _FIRST_PLAN), start=start and start.timetable, **quick)
    on_improved(_with_buffer_asked(first, question.buffer_s))
    found = first if budget.interrupted else plan_within(case, budget.share(1), start=first)
    return _with_buffer_asked(found, question.buffer_s)


def _with_buffer_asked(plan: Plan, buffer_s: int) -> Plan:
    if plan.value is None or not buffer_s:
        return plan
    kept = (
        "is kept"
        if plan.value >= buffer_s
        else "cannot be kept"
        if (plan.any_periods_bound or 0) < buffer_s
        else "was not found"
    )
    return replace(plan, notes=(f"The buffer of {buffer_s} s that was asked for {kept}.", *plan.notes))


def _as_text(message: str) -> str:
    return f'<p class="tex2jax_ignore mathjax_ignore" style="white-space: pre-wrap"><b>{escape(message)}</b></p>'
