"""Which searches run when. A stage is the share of the budget at which it ends, and a job for each worker."""

from collections.abc import Iterator
from dataclasses import replace

from capkit.scheduling.search import tiling
from capkit.scheduling.search.general.settings import PATIENT, RESTLESS
from capkit.scheduling.search.grid.jobs import Grids
from capkit.scheduling.search.workers import Job, Search

type Stages = Iterator[tuple[float, list[Job]]]

_TRAINS_A_PART = (20, 32, 55)
_LEAST_COPIES = 5  # with fewer, the ends lose what the part's better search gains
_SHARE_FOR_PARTS = 0.55
_CUTS, _MOST_TRAINS_CUT = 4, 3_000  # places at which a part's cycle is cut open, and trains laid out in all
_MEETINGS = 4  # at which the workers of the general search take up the better timetable
_CLEAR_LEAD = 0.99  # the grid gains more from a long run, so the general search must beat it by this much


def stages(search: Search, grids: Grids | None, hurried: bool) -> Stages:
    """Take each stage only once the one before has run."""
    problem = search.problem
    if grids is None or search.best is None:
        yield from _placing(search, 0.0)
    elif problem.objective == "sum":
        yield 0.05, [search.placing(RESTLESS), search.placing(PATIENT)]
        yield 0.2, grids.racing(hurried)
        yield 0.6, [grids.untangling()]
        yield from _placing(search, 0.6)
    elif sizes := [size for size in _TRAINS_A_PART if _LEAST_COPIES * size <= len(problem.trains)]:
        yield from _repeating_parts(search, grids, sizes[:1] if hurried else sizes[-2:], hurried)
    else:
        yield from _whole(search, grids, hurried)


def _whole(search: Search, grids: Grids, hurried: bool) -> Stages:
    """The grid wins on long days with few routes, and the general search elsewhere. A short race tells which."""
    race = 0.25 if hurried else 0.1
    yield race / 3, [search.placing(RESTLESS, 0.0, 0.0), search.placing(PATIENT, 0.0, 0.0)]
    yield race, [grids.untangling(grids.slot_sizes[:1]), search.placing(PATIENT, 0.0, race)]
    on_grid, placed = (worker.best for worker in search.workers[:2])
    if on_grid and placed and placed.value <= _CLEAR_LEAD * on_grid.value:
        yield from _placing(search, race)
        return
    yield race + 0.2, grids.racing(hurried)
    yield 0.7, [grids.untangling()]
    yield from _placing(search, 0.7)


def _repeating_parts(search: Search, grids: Grids, sizes: list[int], hurried: bool) -> Stages:
    """Search a small cycle of the same make-up well, repeat it, and mend the ends and the rounding."""
    problem, share = search.problem, _SHARE_FOR_PARTS / len(sizes)
    for turn, size in enumerate(sizes):
        copies = tiling.copies_for(problem, size)
        part = Search(tiling.part(problem, copies), search.budget, search.network)
        if part.problem.trains:
            part.start()
        if not part.best:
            continue
        listed = replace(grids.listed, trains=part.problem.trains, objective="period")
        for until, jobs in _whole(part, Grids(part, listed, grids.prices), hurried):
            yield (turn + until) * share, part.lent(jobs)
            part.gather()
            if search.budget.timed and not hurried and until < 1:  # Ctrl-C should not have to wait for a good day
                search.start(tiling.repeated(problem, part.problem, part.best, copies, 0))
        cuts = 1 if hurried else max(1, min(_CUTS, _MOST_TRAINS_CUT // len(problem.trains)))
        for cut in range(cuts):
            search.start(tiling.repeated(problem, part.problem, part.best, copies, part.best.value * cut // cuts))
    if grids.slot_sizes == [problem.unit]:  # the data lie on the grid, which then mends the ends best
        yield (1 + _SHARE_FOR_PARTS) / 2, [grids.untangling()]
    yield from _placing(search, _SHARE_FOR_PARTS)


def _placing(search: Search, begun: float) -> Stages:
    """The general search for the rest of the budget."""
    for meeting in range(_MEETINGS):
        start, end = (begun + (1 - begun) * (meeting + side) / _MEETINGS for side in (0, 1))
        yield end, [search.placing(RESTLESS, start, end), search.placing(PATIENT, start, end)]
