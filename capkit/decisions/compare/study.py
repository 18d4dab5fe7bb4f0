"""Compare schemes or cases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from os import PathLike
from typing import Any

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.fixed import forcing_stretch
from capkit.capacity.compress.study import as_asked, compress_within
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS
from capkit.decisions.compare.answer import Comparison
from capkit.decisions.service import judge_service, terms_of
from capkit.decisions.side_by_side import compress_together, gain, questions_of
from capkit.scheduling.solve import prepare
from capkit.station.case import Case
from capkit.station.validation import validate_for_solving

SEARCHES = 3
_MOST_SEARCHES = 100
_SEARCH_WORK, _SEARCHES_TIME = 0.06, 0.15  # the counted work of one, and the share of a time limit for them all
_CAPACITY_TIME = 0.5  # of a time limit, where the service is planned too
_SEEDS = 2**31


def compare(
    case: Any,
    schemes: Sequence[str] | None = None,
    *,
    release: str | None = None,
    cyclic: bool | None = None,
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

    `case` may instead be a list of cases, or a dict of them by name. `time_limit` covers them all.
    A layout that has all of another's routes starts from its timetable, and never comes out worse.
    `cyclic` and `fixed_times` are as in `compress`. Where it stays open which scheme is better, so many short,
    independent `searches` show how far the estimate of the gain spreads.

    Where the case has a period, `cyclic` is not False and `fixed_times` is True, each scheme's `service` is planned
    too. That gives its buffer, its spare paths of `path_type`, and its minutes of delay, with the order kept or with
    `dispatch`. `delays` has other keywords of `simulate_delays`.
    """
    budget = Budget(time_limit, seed, effort, workers)
    searches = require_whole("searches", searches, most=_MOST_SEARCHES)
    stations = layouts(case, schemes, release)
    stretch = None
    if fixed_times is None:
        questions = questions_of(list(stations.values()), cyclic=cyclic, buffer_s=buffer_s)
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
    options: dict[str, Any] = {"searches": searches, "cyclic": cyclic, "buffer_s": buffer_s, "progress": progress}
    if not fixed_times or cyclic is False or not all(station.period_s for station in stations.values()):
        return replace(compare_within(stations, budget, **options), notes=(stretch.set_aside(),) if stretch else ())
    prepare("auto", first.trains, budget)
    comparison = compare_within(stations, budget.share(_CAPACITY_TIME), **options)
    service = None if budget.interrupted else judge_service(stations, terms, budget, progress)
    return replace(comparison, service=service, budget=budget)


def compare_within(
    stations: Mapping[str, Case], budget: Budget, *, searches: int = 0, progress: bool | None = False, **options: Any
) -> Comparison:
    prepare("auto", min(station.trains for station in stations.values()), budget)
    solving = budget.share(1 - _SEARCHES_TIME * bool(searches))
    first, *others = results = compress_together(list(stations.values()), solving, progress=progress, **options)
    again: list[list[Compression]] = []
    if searches and any(gain(first, other).is_open for other in others):
        again = _independent_searches(results, searches, budget.share(1), progress)
        results = findings.settle(findings.shared([*results, *chain(*again)], try_all=True)[: len(results)])
    return Comparison(
        results=dict(zip(stations, results, strict=True)),
        repeats=tuple(dict(zip(stations, each, strict=True)) for each in again),
        budget=budget,
    )


def _independent_searches(
    results: Sequence[Compression], searches: int, budget: Budget, progress: bool | None
) -> list[list[Compression]]:
    """Each scheme searched afresh with other seeds. None starts from another's timetable, so none is favoured."""
    found: list[list[Compression]] = []
    with Progress("Independent searches", progress) as bar:
        for number in range(searches):
            bar.update(number / searches)
            each = []
            for place, result in enumerate(results):
                part = budget.share(1 / ((searches - number) * len(results) - place), _SEARCH_WORK)
                part.seed = (budget.seed + 1 + number) % _SEEDS
                # With its bound but not its timetable.
                proof = replace(result, value=None, timetable=None, occupation_s=None)
                each.append(
                    compress_within(result.case, part, cyclic=result.cyclic, buffer_s=result.buffer_s, start=proof)
                )
            if budget.interrupted:
                break
            found.append(each)
    return found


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
