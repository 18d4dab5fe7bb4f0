"""The capacity of the newest drawing, worked out in the background so that the kernel stays free for changes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.study import compress_within
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.layout.editing.review import Fault, review
from capkit.station.case import Case
from capkit.station.variations import without_fixed_times
from capkit.widgets.worker import NewestOnly

_BETWEEN_REPORTS_S = 0.7


@dataclass(frozen=True, eq=False)
class Question:
    case: Case
    scheme: str | None
    budget: Budget


@dataclass(frozen=True)
class Finding:
    question: Question
    faults: tuple[Fault, ...] = ()
    result: Compression | None = None
    finished: bool = False


class Follower:
    """`report` hears what is known of the newest question, first its faults and then ever better answers."""

    def __init__(self, budget: Budget, report: Callable[[Finding], None]) -> None:
        self.question: Question | None = None
        self._budget, self._report = budget, report
        self._starts: dict[str | None, Compression] = {}  # the last timetable of each scheme
        self._finished: dict[str | None, tuple[Case, Compression]] = {}
        self._worker = NewestOnly(self._answer)

    def ask(self, case: Case, scheme: str | None) -> Question:
        self.stop()
        self.question = Question(case, scheme, self._budget.again())
        return self.question

    def start(self) -> None:
        if self.question:
            self._worker.give(self.question)

    def stop(self) -> None:
        if self.question:
            self.question.budget.cancel()

    def wait(self, timeout_s: float | None = None) -> bool:
        return self._worker.wait(timeout_s)

    def _answer(self, question: Question) -> None:
        finding = Finding(question)
        try:
            found = review(question.case, question.scheme)
            finding = replace(finding, faults=found.faults)
            if found.station is not None and found.station.trains and question is self.question:
                self._report(finding)
                finding = replace(finding, result=self._solve(without_fixed_times(found.station), finding))
        except Exception as error:  # A thread's traceback would go unseen, beside an answer that is out of date.
            causes = error.problems if isinstance(error, InputError) else [f"capkit failed: {error!r}"]
            finding = replace(finding, faults=(*finding.faults, *(Fault("", "", cause) for cause in causes)))
        self._report(replace(finding, finished=True))

    def _solve(self, station: Case, finding: Finding) -> Compression:
        question, reported = finding.question, -_BETWEEN_REPORTS_S
        tables = replace(station, diagram=None)
        known, result = self._finished.get(question.scheme, (None, None))
        if result is not None and known == tables:  # only the drawing has changed
            return replace(result, case=station)

        def improved(result: Compression) -> None:
            nonlocal reported
            self._starts[question.scheme] = result
            if time.monotonic() - reported >= _BETWEEN_REPORTS_S:
                self._report(replace(finding, result=result))
                reported = time.monotonic()

        start = self._starts.get(question.scheme) or next(iter(self._starts.values()), None)
        result = compress_within(station, question.budget, start=start, on_improved=improved)
        if not question.budget.interrupted:
            self._finished[question.scheme] = tables, result
        return result
