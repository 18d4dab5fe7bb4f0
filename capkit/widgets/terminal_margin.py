"""A slider for a terminal's margin. A thread solves, so that the kernel is always free for the next move."""

from html import escape
from typing import Any

import ipywidgets as widgets

from capkit.core.budget import Budget
from capkit.core.files.cases import load_terminal
from capkit.metro.case import ARRIVALS, HEADWAYS, Rules, Terminal
from capkit.metro.charts import terminal_pattern
from capkit.metro.study import TerminalResult, terminal_within
from capkit.widgets.chart_view import ChartView
from capkit.widgets.worker import NewestOnly, stop_at_exit


def terminal_margin(
    case: Any, *, necessity: float = 0.5, time_limit: float | None = None, effort: float = 1.0, seed: int = 0
) -> TerminalMargin:
    """A slider for necessity and switches for the other rules, with the capacity and the pattern that they give.

    Each move starts a search in the background and cancels the one before.

    Args:
        case: A terminal case, its folder or workbook, or an example's name.
        necessity: Where the slider starts, from 0 to 1, as in `capkit.terminal`.
        time_limit: The seconds that each search may take.
        effort: The counted work of each search, as a multiple of the usual.
        seed: The seed of the searches' random choices.
    """
    return TerminalMargin(load_terminal(case), Rules(necessity), Budget(time_limit, seed, effort))


class TerminalMargin(widgets.VBox):
    """`result` is the answer for the controls `necessity`, `headways` and `arrivals` as they stand, or None as yet."""

    def __init__(self, case: Terminal, rules: Rules, budget: Budget) -> None:
        self.result: TerminalResult | None = None
        self.necessity = widgets.FloatSlider(rules.necessity, min=0, max=1, step=0.05, description="Necessity")
        self.headways = widgets.ToggleButtons(options=HEADWAYS, description="Headways")
        self.arrivals = widgets.ToggleButtons(options=ARRIVALS, description="Arrival platforms")
        self._case, self._budget = case, budget
        self._status, self._answer, self._chart = widgets.HTML(), widgets.HTML(), ChartView()
        self._solver = NewestOnly(self._solve)
        controls = [self.necessity, self.headways, self.arrivals]
        for control in controls:
            control.style.description_width = "9em"
            control.layout.width = "36em"
            control.observe(lambda _: self._ask(), "value")
        super().__init__([*controls, self._status, self._answer, self._chart])
        stop_at_exit(self)
        self._ask()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until the search has ended and its answer is shown.

        Args:
            timeout_s: The longest to wait. The result is False if that ran out first.
        """
        return self._solver.wait(timeout_s)

    def stop(self) -> None:
        """End the search, and keep its best answer so far."""
        self._budget.cancel()

    def close(self) -> None:
        self.stop()
        super().close()

    def _ask(self) -> None:
        self._budget.cancel()
        self._budget, self.result = self._budget.again(), None
        old = "What is shown below is for the last setting." if self._answer.value else "The first search may compile."
        self._status.value = f"<i>Searching. {old}</i>"
        rules = Rules(round(self.necessity.value, 6), self.headways.value, self.arrivals.value)
        self._solver.give((rules, self._budget))

    def _solve(self, question: tuple[Rules, Budget]) -> None:
        try:
            result = terminal_within(self._case, *question)
            spec = terminal_pattern(result).to_dict(validate=False)
        except Exception as error:  # A thread's traceback would go unseen, beside an answer that is out of date.
            self._status.value = f"<b>capkit failed: {escape(repr(error))}</b>"
            return
        if question[1] is self._budget:
            self.result, self._answer.value, self._chart.specs = result, result._repr_html_(), [spec]
            self._status.value = "<i>Finished.</i>"
