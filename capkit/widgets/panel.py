"""The what-if panel. One thread solves and another draws, so that the kernel is always free for the next move."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from capkit.capacity.plan.answer import Plan
from capkit.core.brief import Brief
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.files.cases import load_station, save_case
from capkit.layout.charts.schematics import heat_map
from capkit.station.case import Case
from capkit.station.charts import platforms
from capkit.station.validation import validate
from capkit.station.variations import with_turnback_types
from capkit.widgets.baseline import Baseline, Settings, Shown
from capkit.widgets.chart_view import ChartView
from capkit.widgets.controls import Controls
from capkit.widgets.editor.storing import is_taken
from capkit.widgets.scenario import Scenario
from capkit.widgets.worker import NewestOnly, stop_at_exit

_BETWEEN_DRAWINGS_S = 1.0  # Leaves the cores to the search, and the reader time to read.
_MOST_WAIT_FOR_FIRST_S = 1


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
    scenario: Scenario
    budget: Budget
    answered: threading.Event = field(default_factory=threading.Event)  # or given up


@dataclass(frozen=True)
class _Reply:
    question: _Question
    result: Shown | None
    finished: bool
    error: str = ""


class WhatIf(widgets.VBox):
    """`case` is the scenario that the `controls` stand for, and `result` the answer shown for it, or None as yet."""

    def __init__(self, case: Case, scheme: str | None, budget: Budget) -> None:
        self.result: Shown | None = None
        self._pinned: Baseline | None = None
        self._budget = budget
        self._question = _Question(Scenario(case, (), 0, {}), budget)
        self._start: Shown | None = None
        self._last_fitted: Settings = {}
        self._drawn: Any = None
        self._lock = threading.Lock()
        self._hurry = threading.Event()
        self._solver = NewestOnly(self._solve)
        self._painter = NewestOnly(self._show)

        self.controls = Controls(case, scheme, self._ask)
        self._status = widgets.HTML(layout={"flex": "1"})
        self._answer = widgets.HTML(layout={"min_height": "130px"})
        self._charts = ChartView()
        self._path = widgets.Text(
            "scenario", tooltip="A folder, or a name that ends in .xlsx", layout={"width": "12em"}
        )
        self._saved = widgets.HTML()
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
        return self._question.scenario.case

    @property
    def baseline(self) -> Shown | None:
        return self._pinned.result if self._pinned else None

    def pin(self) -> None:
        """Compare every later answer with that of the present setting, which may still improve."""
        with self._lock:
            if self.result is None:
                self._against.value = Brief("There is no answer to pin yet.").html()
                return
            self._pinned = Baseline(self.result, self._question.scenario.settings)
            self._show_difference()

    def _show_difference(self) -> None:
        if self._pinned:
            self._against.value = self._pinned.brief(self.result, self._question.scenario.settings).html()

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
        question = _Question(self.controls.scenario(), self._budget.again())
        with self._lock:
            self.stop()
            self._question, self.result = question, None
            self._saved.value = ""
            old = " What is shown below is for the last setting." if self._answer.value else ""
            self._status.value = f"<i>Searching.{old or ' The first search after installing also compiles.'}</i>"
            self._show_difference()
        self._hurry.set()
        self._solver.give(question)

    def _solve(self, question: _Question) -> None:
        def reply(result: Shown, finished: bool = False) -> None:
            if result.timetable is not None:
                self._start, self._last_fitted = result, question.scenario.settings
            if finished:
                self._hurry.set()
            if finished or result.timetable is not None:
                self._painter.give(_Reply(question, result, finished))
                # The search would take both cores from the drawing of the first answer.
                question.answered.wait(_MOST_WAIT_FOR_FIRST_S)
                question.answered.set()

        try:
            reply(question.scenario.solve(question.budget, self._start, reply), finished=True)
        except Exception as error:  # A thread's traceback would go unseen, beside an answer that is out of date.
            cause = str(error) if isinstance(error, InputError) else f"capkit failed: {error!r}"
            self._painter.give(_Reply(question, None, True, cause))

    def _show(self, reply: _Reply) -> None:
        if reply.question is not self._question:
            return
        self._hurry.clear()
        result = reply.result
        with self._lock:
            if self._pinned and result:
                self._pinned, result = self._pinned.shared_with(result)
        brief = Brief(reply.error) if result is None else reply.question.scenario.brief(result, self._last_fitted)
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
            self._answer.value = brief.html()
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
            self._question.scenario.require_solvable()
            validate(self.case)
            if is_taken(self.case, path):
                raise InputError(f"{path} is taken. Type another name.")
            message = f"Saved in {save_case(self.case, path).absolute()}"
        except (InputError, OSError) as error:
            message = f"Not saved: {error}"
        self._saved.value = Brief(message).html()
