"""Whether a case's fixed times, and not its station, set how long its trains take."""

from collections.abc import Iterator
from typing import NamedTuple

from capkit.capacity.compress.question import Question
from capkit.core.wording import duration
from capkit.station.case import Case
from capkit.station.variations import without_fixed_times

ASK_INSTEAD = "For the station's capacity, set the fixed times aside. For the room that this service has, plan it."
HOW_TO_SET_ASIDE = "fixed_times=False sets the fixed times aside."


class Stretch(NamedTuple):
    """The time over which one rule spreads the trains on any layout."""

    least_s: int
    rules: str
    cause: str

    def set_aside(self) -> str:
        return (
            f"The fixed times are set aside, as they would hide the capacity ({self.cause}). With them, fewer may fit."
        )


def longest_stretch(case: Case, cyclic: bool) -> Stretch | None:
    return max(_stretches(case, cyclic), key=lambda stretch: stretch.least_s, default=None)


def forcing_stretch(question: Question) -> Stretch | None:
    """The stretch, if it is longer than the trains' load on the station. An answer may then show that rule alone."""
    stretch = longest_stretch(question.case, question.cyclic)
    if stretch is None or stretch.least_s <= 0:
        return None
    # Imported here, so that a stored answer opens without the solvers.
    from capkit.scheduling.bounds.load import LoadBound
    from capkit.scheduling.bounds.reoccupation import with_reoccupation
    from capkit.scheduling.station_problem import station_problem

    free = station_problem(without_fixed_times(question.case), cyclic=question.cyclic, buffer_s=question.buffer_s)
    return stretch if stretch.least_s > LoadBound(with_reoccupation(free.problem)).value else None


def _stretches(case: Case, cyclic: bool) -> Iterator[Stretch]:
    running = {traffic.type: traffic for traffic in case.traffic if traffic.count}
    for traffic in running.values():
        least_s = (traffic.count if cyclic else traffic.count - 1) * ((traffic.every_s or 0) - traffic.tolerance_s)
        if traffic.every_s:
            yield Stretch(least_s, "Regular intervals", f"{traffic.type} runs every {duration(traffic.every_s)}")
        if traffic.at_s is not None and not cyclic:
            least_s = traffic.at_s - traffic.tolerance_s + max(0, least_s)
            yield Stretch(least_s, "Clock minutes", f"{traffic.type} arrives after {duration(traffic.at_s)}")
    for window in () if cyclic else case.windows:
        least_s = max(window.earliest_arrival_s or 0, window.earliest_departure_s or 0)
        yield Stretch(least_s, "Time windows", f"{window.train} is not due before then")
    for relation in case.relations:
        if not cyclic and relation.type in running and relation.other_type in running:
            yield Stretch(relation.least_s, "Relations", f"{relation.other_type} follows {relation.type}")
