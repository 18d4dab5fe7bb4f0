"""Compare schemes or cases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import batched, chain, product
from os import PathLike
from typing import Any

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.fixed import forcing_stretch
from capkit.capacity.compress.study import as_asked
from capkit.capacity.plan.solve import compile_kernels
from capkit.capacity.works import no_works
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS
from capkit.decisions.compare.answer import Comparison
from capkit.decisions.planning import judge_service, plan_service
from capkit.decisions.service import terms_of
from capkit.decisions.side_by_side import answered, compress_together, gain, questions_of, reseeded, spread
from capkit.scheduling.solve import prepare
from capkit.station.case import Case
from capkit.station.validation import validate_for_solving

SEARCHES = 3
_MOST_SEARCHES = 100
_SEARCH_WORK, _SEARCHES_TIME = 0.06, 0.15  # the counted work of one, and the share of a time limit for them all
_CAPACITY_TIME = 0.5  # of a time limit, where the service is planned too


def compare(
    case: Any,
    schemes: Sequence[str] | None = None,
    *,
    release: str | None = None,
    cyclic: bool | None = None,
    periods: int = 1,
    buffer_s: int = 0,
    fixed_times: bool | None = True,
    searches: int = SEARCHES,
    path_type: str | None = None,
    dispatch: bool = False,
    delays: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Compress two or more `schemes` of a case, by default all, and bracket each one's gain over the first.

    A layout that has all of another's routes starts from its timetable, and never comes out worse. Where the case has
    a period, each scheme's `service` is planned too, which gives its buffer, its spare paths and its minutes of delay.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case. Or a list of cases, or a dict
            of them by name.
        schemes: The schemes to compare. Gains are over the first.
        release: "sectional" or "route". By default, the case's own rule.
        cyclic: Whether the timetables repeat. By default they do if a case has a period. False leaves out the service.
        periods: In how many periods the tracks and routes of those timetables come round. The service takes the
            fewest that fit.
        buffer_s: The time that two trains keep between them on a cell.
        fixed_times: False sets intervals, clock minutes, relations and windows aside, and None does so only where they
            would set the occupation. Either leaves out the service.
        searches: How many short, independent searches show how far the estimate of the gain spreads, where it stays
            open which scheme is better.
        path_type: The train type of the spare paths. By default the first with no interval, or else the commonest.
        dispatch: Whether a dispatcher may change the order and the tracks of late trains.
        delays: Other keywords of `simulate_delays`, such as {"entry_delay_s": 90}.
        time_limit: Seconds for all the schemes together. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the searches.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget = Budget(time_limit, seed, effort, workers)
    searches = require_whole("searches", searches, most=_MOST_SEARCHES)
    stations = layouts(case, schemes, release)
    stretch = None
    rules: dict[str, Any] = {"cyclic": cyclic, "buffer_s": buffer_s, "periods": periods}
    if fixed_times is None:
        questions = questions_of(list(stations.values()), **rules)
        stretch = next(filter(None, map(forcing_stretch, questions)), None)
    kept = stretch is None if fixed_times is None else fixed_times
    stations = {name: as_asked(station, kept) for name, station in stations.items()}
    if len(stations) < 2:
        raise InputError(
            f'A comparison needs two schemes or two cases, but there is only "{next(iter(stations))}". '
            "Use compress for one."
        )
    first = next(iter(stations.values()))
    terms = terms_of(first, path_type, require_whole("buffer_s", buffer_s, most=MOST_SECONDS), dispatch, delays)
    has_service = fixed_times and cyclic is not False and all(station.period_s for station in stations.values())
    if has_service:
        compile_kernels()
    prepare("auto", min(station.trains for station in stations.values()), budget)

    capacity = budget.share(_CAPACITY_TIME if has_service else 1)
    solving = capacity.share(1 - _SEARCHES_TIME if searches else 1)
    results = compress_together(list(stations.values()), solving, progress=progress, **rules)
    again, service = [], None
    if searches and any(gain(results[0], other).is_open for other in results[1:]):
        again = _independent_searches(results, searches, capacity, progress)
        results = findings.settle(findings.shared([*results, *chain(*again)], try_all=True)[: len(results)])
    by_name = dict(zip(stations, results, strict=True))
    if has_service and not budget.interrupted:
        with Progress("Planning the service", progress) as bar:
            service = plan_service(stations, terms, budget, by_name)
            bar.update(0.4, "spare paths and delays")
            service = judge_service(service, budget)
    return Comparison(
        results=by_name,
        repeats=tuple(dict(zip(stations, each, strict=True)) for each in again),
        service=service,
        assumed=no_works(*stations.values()),
        notes=(stretch.set_aside(),) if stretch else (),
        budget=budget,
    )


def _independent_searches(
    results: Sequence[Compression], searches: int, budget: Budget, progress: bool | None
) -> list[tuple[Compression, ...]]:
    """Each scheme searched afresh with other seeds. None starts from another's timetable, so none is favoured."""
    jobs = list(product(range(searches), results))

    def afresh(job: tuple[int, Compression], part: Budget) -> Compression | None:
        number, result = job
        if budget.expired():
            return None
        proof = replace(result, value=None, timetable=None, occupation_s=None)  # its bound, but not its timetable
        found = answered(result.question, reseeded(part, 1 + number), start=proof)
        return None if part.interrupted else found

    with Progress("Independent searches", progress) as bar:
        found = spread(afresh, jobs, budget, _SEARCH_WORK, lambda done: bar.update(done / len(jobs)))
    rounds = (tuple(filter(None, each)) for each in batched(found, len(results), strict=True))
    return [each for each in rounds if len(each) == len(results)]


def layouts(case: Any, schemes: Sequence[str] | None, release: str | None) -> dict[str, Case]:
    """The stations to set side by side, by name. Each has one scheme, and is fit to solve."""
    if isinstance(case, Mapping | list | tuple):
        if schemes is not None:
            raise InputError("Give several cases or several schemes, not both. case.with_scheme(name) picks a scheme.")
        cases = [load_station(each).with_scheme() for each in (case.values() if isinstance(case, Mapping) else case)]
        names = [str(name) for name in case] if isinstance(case, Mapping) else _names(cases, case)
    else:
        whole = load_station(case)
        names = list(whole.schemes) if schemes is None else [schemes] if isinstance(schemes, str) else list(schemes)
        cases = [whole.with_scheme(name) for name in names]
        if schemes is None and not names:
            names, cases = [whole.name], [whole]
    if not names:
        raise InputError("No scheme or case was given.")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f'"{twice}" is named twice.')
    stations = {name: each.with_release(release) for name, each in zip(names, cases, strict=True)}
    for station in stations.values():
        validate_for_solving(station)
    return stations


def _names(cases: Sequence[Case], given: Sequence[Any]) -> list[str]:
    """The plainest names that tell the cases apart."""
    for names in (
        [case.name for case in cases],
        [f"{case.name} {case.scheme or ''}".strip() for case in cases],
        [str(each) if isinstance(each, str | PathLike) else "" for each in given],
    ):
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"{case.name} ({number})" for number, case in enumerate(cases, 1)]
