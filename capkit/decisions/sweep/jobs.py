"""A sweep's units of work, and the three places where they can run."""

import os
import signal
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.fixed import Stretch
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.decisions.side_by_side import compress_together
from capkit.decisions.sweep.points import RESULT_COLUMNS
from capkit.station.case import Case

Rows = list[dict[str, Any]]
Finished = Generator[tuple[int, Rows | BaseException]]  # each job's place, with its rows or its fault

_IDLE_S = 60  # a worker waits this long for the next sweep, which then need not load the kernels again
_WATCH_S = 0.2
_THREADS = 2  # for each job, since several jobs run at once
# A Dask worker has several threads, but Pyomo redirects the output of the whole process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """One line, or the schemes of one station, which are solved together. `time_limit` is for each of them."""

    cases: tuple[Any, ...]
    options: dict[str, Any]
    time_limit: float | None
    effort: float
    starts: tuple[Compression | None, ...] = field(default=(), compare=False)

    def budget(self) -> Budget:
        time_limit = self.time_limit and self.time_limit * len(self.cases)
        return Budget(time_limit, self.options["seed"], self.effort, _THREADS)


def solve(job: Job, budget: Budget | None = None) -> Rows:
    """Plain values for each of the job's cases: a line's figures, or all that makes up a station's result."""
    budget = budget or job.budget()
    options = {name: value for name, value in job.options.items() if name != "seed"}
    if isinstance(job.cases[0], Case):
        results: list[Any] = compress_together(job.cases, budget, starts=job.starts, remember=False, **options)
        rows = list(map(record_of, results))
    else:
        from capkit.corridor.study import line_within

        results = [line_within(job.cases[0], budget, progress=False, **options)]
        rows = [{name: results[0].summary()[name] for name in RESULT_COLUMNS["line"]}]
    if budget.interrupted:  # A search that was cut short is no finished point.
        raise KeyboardInterrupt
    return rows


def record_of(result: Compression) -> dict[str, Any]:
    left_out = ("case", "budget", "history", "elapsed_s")
    record = {each.name: getattr(result, each.name) for each in fields(result) if each.name not in left_out}
    return record | {"timetable": None if result.timetable is None else result.timetable.to_dict("list")}


def result_of(record: dict[str, Any], case: Case, budget: Budget) -> Compression:
    values: dict[str, Any] = {key: tuple(value) if isinstance(value, list) else value for key, value in record.items()}
    values["timetable"] = record["timetable"] and pd.DataFrame(record["timetable"])
    values["stretch"] = record["stretch"] and Stretch(*record["stretch"])
    history = pd.DataFrame([(0, record["value"], record["bound"])], columns=["elapsed_s", "value", "bound"])
    return Compression(case=case, budget=budget, history=history, **values)


def in_this_process(jobs: Sequence[Job]) -> Finished:
    for place, job in enumerate(jobs):
        try:
            yield place, solve(job)
        except Exception as fault:
            yield place, fault


def in_processes(jobs: Sequence[Job], workers: int | None) -> Finished:
    """loky's workers never import the main script, so they start from a notebook or an unguarded script alike."""
    from loky import cpu_count, get_reusable_executor

    workers = workers or max(1, cpu_count() // _THREADS)
    waiting = list(reversed(range(len(jobs))))
    running: dict[Future[Rows], int] = {}
    suspects: set[int] = set()
    try:
        while waiting or running:
            while waiting and len(running) < workers and not (running and suspects & {waiting[-1], *running.values()}):
                pool = get_reusable_executor(workers, timeout=_IDLE_S, initializer=_serve, initargs=(os.getpid(),))
                running[pool.submit(solve, jobs[waiting[-1]])] = waiting[-1]
                waiting.pop()
            # With a timeout, since Windows delivers no Ctrl-C during an endless wait.
            for future in wait(running, timeout=_WATCH_S, return_when=FIRST_COMPLETED).done:
                place, fault = running.pop(future), future.exception()
                if isinstance(fault, BrokenExecutor) and place not in suspects:
                    # A worker that dies takes the others' jobs with it. Each gets another try, alone.
                    suspects.add(place)
                    waiting.append(place)
                else:
                    yield place, fault or future.result()
    finally:
        if running:
            pool.shutdown(kill_workers=True)


def _serve(caller: int) -> None:
    """A worker leaves Ctrl-C to its caller, and ends if that is killed."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(_WATCH_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Elsewhere a process keeps its parent's id, and that may be a launcher's.
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: Sequence[Job], client: Any) -> Finished:
    from distributed import as_completed

    futures = {client.submit(_solve_alone, _Sealed(job), pure=False): place for place, job in enumerate(jobs)}
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except Exception as fault:
                yield futures[future], fault
    finally:
        client.cancel(list(futures))


class _Sealed:
    """Dask takes dataclasses apart in search of futures. This it leaves whole."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _solve_alone(sealed: _Sealed) -> Rows:
    """Dask only marks a running task as cancelled, so the task watches for that itself."""
    from distributed import get_worker

    worker, budget = get_worker(), sealed.job.budget()
    task = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while task.state == "executing":
            time.sleep(_WATCH_S)
        budget.cancel()

    threading.Thread(target=watch, daemon=True).start()
    with _ONE_AT_A_TIME, suppress(KeyboardInterrupt):  # That would end the worker.
        budget.restart()
        return solve(sealed.job, budget)
    raise CancelledError


def require_client(client: Any) -> None:
    if not all(hasattr(client, name) for name in ("submit", "cancel", "loop")):
        raise InputError(f"client must be a Dask distributed.Client, not {type(client).__name__}.")
