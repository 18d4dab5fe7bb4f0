"""Which searches run when. A stage is the share of the budget at which it ends, and a job for each worker."""

from collections.abc import Iterator
from dataclasses import replace

from capkit.scheduling.search import tiling
from capkit.scheduling.search.general.settings import PATIENT, RESTLESS
from capkit.scheduling.search.grid.jobs import Grids
from capkit.scheduling.search.grid.packed import FINEST_SLOTS_A_HOLD
from capkit.scheduling.search.workers import Job, Search

type Stages = Iterator[tuple[float, list[Job]]]

_TRAINS_A_PART = (20, 32, 55)
_LEAST_COPIES = 5  # with fewer, the ends lose what the part's better search gains
_SHARE_FOR_PARTS = 0.55
_CUTS, _MOST_TRAINS_CUT = 4, 3_000  # places at which a part's cycle is cut open, and trains laid out in all
_MEETINGS = 4  # at which the workers of the general search take up the better timetable
_CLEAR_LEAD = 0.99  # the grid gains more from a long run, so the general search must beat it by this much at first
_SECOND_HEAT, _GRID_UNTIL = 0.3, 0.75  # shares of the budget


def suits_the_grid(search: Search) -> bool:
    """On fewer trains, with times to the second, it loses as often as it wins."""
    problem = search.problem
    is_large = len(problem.trains) >= _LEAST_COPIES * _TRAINS_A_PART[0]
    is_coarse = problem.unit * FINEST_SLOTS_A_HOLD >= search.network.typical_hold_s
    return not problem.pinned and (is_large or is_coarse or problem.objective == "sum")


def stages(search: Search, grids: Grids | None, hurried: bool) -> Stages:
    """Take each stage only once the one before has run."""
    problem = search.problem
    if grids and problem.objective != "sum" and (sizes := _part_sizes(len(problem.trains), grids, hurried)):
        # A very long day may have no timetable yet. Its parts give it one.
        yield from _repeating_parts(search, grids, sizes, hurried)
    elif grids is None or search.best is None:
        yield from _placing(search, 0.0)
    elif problem.objective == "sum":
        yield 0.05, [search.placing(RESTLESS), search.placing(PATIENT)]
        yield 0.2, grids.racing(hurried)
        yield 0.6, [grids.untangling()]
        yield from _placing(search, 0.6)
    else:
        yield from _whole(search, grids, hurried)


def _part_sizes(trains: int, grids: Grids, hurried: bool) -> list[int]:
    """Given the time, an exact grid does better on a whole day of middling size than on small parts of it."""
    sizes = [size for size in _TRAINS_A_PART if _LEAST_COPIES * size <= trains]
    if hurried:
        return sizes[:1]
    if grids.is_exact and len(sizes) < len(_TRAINS_A_PART):
        return []
    return sizes[-2:]


def _whole(search: Search, grids: Grids, hurried: bool) -> Stages:
    """The grid wins where routes are few, and the general search elsewhere. A race tells which."""
    race = 0.25 if hurried else 0.1
    yield race / 3, [search.placing(RESTLESS, 0.0, 0.0), search.placing(PATIENT, 0.0, 0.0)]
    yield race, [grids.untangling(grids.slot_sizes[:1]), search.placing(PATIENT, 0.0, race)]
    is_beaten = _grid_is_beaten(search, _CLEAR_LEAD)
    if not (is_beaten or grids.is_exact):
        begun, race = race, race + _SECOND_HEAT
        yield race, [grids.untangling(grids.slot_sizes), search.placing(RESTLESS, begun, race)]
        is_beaten = _grid_is_beaten(search, 1.0)
    if is_beaten:
        yield from _placing(search, race)
    else:
        yield _GRID_UNTIL, [grids.untangling()]
        yield from _placing(search, _GRID_UNTIL)


def _grid_is_beaten(search: Search, lead: float) -> bool:
    on_grid, placed = (worker.best for worker in search.workers[:2])
    return bool(on_grid and placed and placed.value < lead * on_grid.value)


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
    if grids.is_exact:  # it then mends the ends best
        yield (1 + _SHARE_FOR_PARTS) / 2, [grids.untangling()]
    yield from _placing(search, _SHARE_FOR_PARTS)


def _placing(search: Search, begun: float) -> Stages:
    """The general search for the rest of the budget."""
    for meeting in range(_MEETINGS):
        start, end = (begun + (1 - begun) * (meeting + side) / _MEETINGS for side in (0, 1))
        yield end, [search.placing(RESTLESS, start, end), search.placing(PATIENT, start, end)]
