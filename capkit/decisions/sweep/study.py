"""Solve a case at every combination of some factors."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.fixed import HOW_TO_SET_ASIDE
from capkit.capacity.works import no_works
from capkit.core.budget import Budget, Progress
from capkit.core.errors import CapkitWarning, InputError, require_whole
from capkit.core.files.cases import kind_of, load
from capkit.decisions.side_by_side import Gain, answered, gain, questions_of
from capkit.decisions.sweep import jobs as sweep_jobs
from capkit.decisions.sweep.cache import Cache, fingerprint
from capkit.decisions.sweep.jobs import Job
from capkit.decisions.sweep.names import AREA_PREFIX
from capkit.decisions.sweep.points import RESULT_COLUMNS, Point, points, read_factors
from capkit.station.case import Case
from capkit.station.wording.case import time_of

Grid = list[Point]
Runner = Callable[[Sequence[Job]], sweep_jobs.Finished]

_TEXT_COLUMNS = ("status", "bottleneck", "fixed", "error")
_MOST_WORKERS = 1024
_RETIMING_WORK = 1e-3


def sweep(
    case: Any,
    *,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int | Sequence[int] = 0,
    progress: bool | None = None,
    cache: bool | str | PathLike[str] = True,
    workers: int | None = None,
    client: Any = None,
    **factors: Any,
) -> pd.DataFrame:
    """A row for each combination of the factors, with its `value`, proven `bound`, `status` and `capacity`.

    A list is swept, and a single value holds at every point. A station's factors are `trains`, `traffic`,
    `turnback_share`, `turnback_s`, `dwell_s`, `dwell_factor`, `headway_factor`, `border_headway_s`, `buffer_s`,
    `closed_tracks`, `release`, `scheme`, `cyclic`, `periods`, `fixed_times`, `objective` and `method`. A line's are
    `top_class_share`, `speed_difference_kmh`, `max_deviation` and `method`. `change` is your own function from a case
    to a case, and gets any other keyword: `sweep(case, change=lambda c, n: c.with_traffic({"IC": n}), n=[10, 20])`.
    Points with one seed and method share what they find: a stricter point's timetable, and a looser point's bound.

    A point that fails has the status `failed` and an `error`. Ctrl-C returns what is finished, and the same call then
    resumes from the cache.

    Args:
        case: A station or line case: a folder, a workbook, an example's name or a loaded case.
        time_limit: Seconds for each point. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the searches, or a list of seeds to sweep over.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
        cache: Where finished points are kept: a folder, True for the user's cache folder, or False.
        workers: How many local processes to run points on, or 0 for this one. By default, one for two cores.
        client: A Dask client, on whose cluster the points then run.
        **factors: Those named above, each with a value or a list of values.
    """
    case, budget, store, run = load(case), Budget(time_limit, 0, effort), Cache(cache), runner(workers, client)
    grid = list(points(case, read_factors(case, factors | {"seed": 0 if seed is None else seed})))
    for phrase in no_works(case) if isinstance(case, Case) else ():
        warnings.warn(f"A sweep assumes {phrase}.", CapkitWarning, stacklevel=2)
    cached = solve_grids([(grid, budget)], store, run, progress)
    share_between([grid])
    table = table_of(grid, case)
    table.attrs["cached"] = cached
    return table


def runner(workers: int | None, client: Any) -> Runner:
    if workers is not None:
        workers = require_whole("workers", workers, most=_MOST_WORKERS)
    if client is not None:
        sweep_jobs.require_client(client)
        return partial(sweep_jobs.on_cluster, client=client)
    return sweep_jobs.in_this_process if workers == 0 else partial(sweep_jobs.in_processes, workers=workers)


def solve_grids(
    grids: Sequence[tuple[Grid, Budget]],
    store: Cache,
    run: Runner,
    progress: bool | None,
    starts: Mapping[str | None, Compression] | None = None,
) -> int:
    """Fill in every point, each with its grid's budget, from `starts` by scheme. Gives the number that were cached."""
    pending: dict[str, tuple[Job, list[Grid]]] = {}
    cached, begun = 0, fingerprint([sweep_jobs.record_of(start) for start in (starts or {}).values()])
    for grid, budget in grids:
        for family in _families(grid):
            own = tuple(starts.get(point.case.scheme) for point in family) if starts else ()
            job = Job(tuple(point.case for point in family), family[0].options, budget.time_limit, budget.effort, own)
            if known := _recalled(job):
                for point, result in zip(family, known, strict=True):
                    point.result = result
            elif rows := store.get(key := fingerprint([job, begun])):
                _fill(family, job, rows)
                cached += len(family)
            else:
                pending.setdefault(key, (job, []))[1].append(family)

    keys, everything = list(pending), [point for grid, _ in grids for point in grid]
    finished = run([job for job, _ in pending.values()])
    with Progress("Sweep", progress) as bar, grids[0][1].catching_interrupt(), closing(finished):
        _show(bar, everything)
        for place, outcome in finished:
            if not isinstance(outcome, BaseException):
                store.put(keys[place], outcome)
            job, families = pending[keys[place]]
            for family in families:
                _fill(family, job, outcome)
            _show(bar, everything)
    return cached


def _recalled(job: Job) -> list[Compression]:
    """The job's results, if this run of reports has them all."""
    if not findings.are_kept() or not isinstance(job.cases[0], Case):
        return []
    rules = {name: value for name, value in job.options.items() if name not in ("seed", "method")}
    try:
        questions, budget = questions_of(job.cases, **rules), Budget(job.time_limit, job.options["seed"], job.effort)
    except InputError:  # The job will say so, for its own points.
        return []
    known = [findings.recall(question, job.options.get("method", "auto"), budget) for question in questions]
    return [result for result in known if result] if all(known) else []


def share_between(grids: Sequence[Grid], known: Sequence[Compression] = ()) -> list[Compression]:
    """Let the points share their timetables and bounds, also with the `known` results, which are given back."""
    for grid in grids:
        _retime_along_headways(grid)
    groups: dict[tuple[int, str], list[Point]] = defaultdict(list)
    others = [Point({}, (), {}, result=result) for result in known]
    for point in (*others, *(point for grid in grids for point in grid)):
        if point.result is not None:
            groups[point.result.budget.seed, point.result.method].append(point)
    for group in groups.values():
        for point, result in zip(group, findings.settle([p.result for p in group if p.result]), strict=True):
            point.result = result
    return [point.result for point in others if point.result]


def _retime_along_headways(grid: Grid) -> None:
    """A smaller headway factor also moves holds, so a greater one's timetable need not be valid. Its order may do."""
    lines = defaultdict(list)
    for point in grid:
        if point.result and point.result.value and point.labels.get("headway_factor"):
            lines[repr([label for name, label in point.labels.items() if name != "headway_factor"])].append(point)
    for line in lines.values():
        stricter = None
        for point in sorted(line, key=lambda point: -point.labels["headway_factor"]):
            own = point.result
            if own and stricter and (stricter.value or 0) < (own.value or 0):
                budget = Budget(None, own.budget.seed, _RETIMING_WORK)
                point.result = findings.shared([own, answered(own.question, budget, start=stricter)])[0]
            stricter = point.result


def _families(grid: Iterable[Point]) -> list[Grid]:
    families = defaultdict(list)
    for point in grid:
        if point.fault is None:
            families[point.family].append(point)
    return list(families.values())


def _fill(family: Grid, job: Job, outcome: sweep_jobs.Rows | BaseException) -> None:
    for place, point in enumerate(family):
        if isinstance(outcome, BaseException):
            point.fault = outcome
        elif isinstance(point.case, Case):
            budget = Budget(job.time_limit, job.options["seed"], job.effort)
            point.result = sweep_jobs.result_of(outcome[place], point.case, budget)
        else:
            point.figures = outcome[place]


def _show(bar: Progress, grid: Grid) -> None:
    done = sum(point.is_solved or point.fault is not None for point in grid)
    bar.update(done / len(grid), f"{done} of {len(grid)} points")


def table_of(grid: Grid, case: Any) -> pd.DataFrame:
    """The sweep's table. It warns of points that failed, or that have no capacity."""
    for family in _families(grid):
        # Gains are over the first scheme named. Where that one has failed there are none.
        first = family[0].result if family[0].labels.get("scheme") == grid[0].labels.get("scheme") else None
        for point in family:
            if point.result is not None:
                point.figures = _figures(point.result, None if point is family[0] else first)
    _report_faults(grid)
    table = _table(grid, kind_of(case))
    table.attrs = {"factors": list(grid[0].labels), "case": case.name}
    if len(times := {time_of(point.case) for point in grid if point.result}) == 1:
        table.attrs["time"] = times.pop()
    return table


def _figures(result: Compression, first: Compression | None) -> dict[str, Any]:
    result = replace(result)  # so that its table of holds is not kept
    row = {name: getattr(result, name) for name in RESULT_COLUMNS["station"]}
    if first is not None and result.objective == "occupation":
        row |= gain(first, result)._asdict()
    if result.timetable is not None:
        rates = result.cells.groupby("area", sort=False)["busy_s"].mean() / result.periods / result.case.available_s
        row |= {f"{AREA_PREFIX}{area}": float(rate) for area, rate in rates.items()}
    return row


def _report_faults(grid: list[Point]) -> None:
    failed = [point for point in grid if point.fault is not None]
    fault = failed[0].fault if failed else None
    if len(failed) == len(grid) and isinstance(fault, InputError) and len({str(p.fault) for p in failed}) == 1:
        raise fault  # The same at every point: the fault is the call's.
    if fault is not None:
        where = ", ".join(f"{name}={label}" for name, label in failed[0].labels.items())
        message = (
            f"{len(failed)} of {len(grid)} points failed; see the column error. The first ({where}): {_text(fault)}"
        )
        warnings.warn(message, CapkitWarning, stacklevel=4)
    if left := sum(not point.is_solved for point in grid) - len(failed):
        warnings.warn(f"The sweep was interrupted with {left} of {len(grid)} points left.", CapkitWarning, stacklevel=4)
    if fixed := [point.result.fixed for point in grid if point.result and point.result.fixed]:
        message = f"{len(fixed)} of {len(grid)} points have no capacity. {fixed[0]} {HOW_TO_SET_ASIDE}"
        warnings.warn(message, CapkitWarning, stacklevel=4)


def _text(fault: BaseException) -> str:
    return " ".join((str(fault) if isinstance(fault, InputError) else f"{type(fault).__name__}: {fault}").split())


def _table(grid: list[Point], kind: str) -> pd.DataFrame:
    rows = []
    for point in grid:
        scheme = getattr(point.case, "scheme", None)
        outcome = point.figures or {"status": "interrupted" if point.fault is None else "failed"}
        error = "" if point.fault is None else _text(point.fault)
        rows.append(({"scheme": scheme} if scheme else {}) | outcome | {"error": error} | point.labels)
    table, factors = pd.DataFrame(rows), list(grid[0].labels)
    areas = [name for name in table if name.startswith(AREA_PREFIX)]
    figures = [*RESULT_COLUMNS[kind], *(Gain._fields if "scheme" in factors else ()), *areas, "error"]
    schemes = ["scheme"] if "scheme" in table else []
    table = table.reindex(columns=list(dict.fromkeys([*factors, *schemes, *figures])))
    numbers = [name for name in figures if name not in (*_TEXT_COLUMNS, *factors)]
    return table.assign(**{name: pd.to_numeric(table[name]) for name in numbers})
