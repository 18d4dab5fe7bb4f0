"""Fill in a timetable's empty routes and tracks, so that the fewest trains clash. Nothing that it names changes."""

import numpy as np
import pandas as pd

from capkit.core.budget import Budget, Progress
from capkit.core.wording import counted
from capkit.station.case import Case
from capkit.station.holds import Row, rows_by_train
from capkit.timetables.bookings import Booked, Layout, refusal, with_portions
from capkit.timetables.given import with_mix
from capkit.timetables.repair.building import build, strangers
from capkit.timetables.repair.offers import Rules
from capkit.timetables.repair.packed import running
from capkit.timetables.repair.search.ejection import settle
from capkit.timetables.repair.search.placing import make_room
from capkit.timetables.repair.solve import compile_kernels, solve

ASSIGNED = "Empty routes or tracks were assigned"
_WORK = 0.2  # of a repair's: with no moves to try, far less will do


def completed(
    case: Case,
    timetable: pd.DataFrame,
    buffer_s: int,
    budget: Budget,
    share: float,
    period_s: int | None = None,
    progress: bool | None = None,
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The timetable, and a note on what was done. A train that cannot run as it is booked is refused."""
    trains = rows_by_train(timetable)
    unnamed = {name: "" for name, rows in trains.items() if _is_open(case, rows)}
    if not unnamed:
        return timetable, ()
    named = trains.keys() - with_portions(trains, unnamed)
    if unplaced := list(Layout(case).unplaced(Booked(case, timetable, [], dict.fromkeys(trains, "")))):
        raise refusal(unplaced)
    rules = Rules(buffer_s=buffer_s, period_s=period_s, kept=trains.keys(), fixed=named, as_timed=True)
    repairing = build(with_mix(case, {}), timetable, rules)
    day = strangers(repairing.day, repairing.day.fixed)
    compile_kernels(day)
    budget.restart()
    with Progress("Assigning routes", progress) as bar:
        plan, least_clashing, _ = solve(day, period_s, budget.share(share, _WORK), bar, tidy=False)
    note = f"{ASSIGNED} for {counted(len(unnamed), 'train')}"
    if len(clashing := np.flatnonzero(~running(day, plan))):
        room = make_room(day, 0)
        for some in (clashing, *[np.arange(len(day.fixed))] * 2):
            settle(day, plan, room, some, by_force=True)
        note += ", for as few conflicts as could be found. "
        note += "No choice avoids them all." if least_clashing else "It is not proven that every choice has one."
    else:
        note += ". Another choice may fare better."
    return repairing.timetable(plan), (note,)


def _is_open(case: Case, rows: list[Row]) -> bool:
    kind = case.type_by_name[rows[0].type]
    names = [name for row in rows for name in (row.route_in, row.track, row.route_out)]
    starts = case.is_platform_end(kind.origin) or rows[0].is_formed
    ends = case.is_platform_end(kind.destination) or bool(rows[-1].turns_into)
    return not all(names[starts : len(names) - ends])
