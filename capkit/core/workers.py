"""The one way to run a round of jobs side by side, while the caller watches and hears Ctrl-C."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from capkit.core.budget import Budget

_LOOK_S = 0.05


def together[Found](
    jobs: Sequence[Callable[[], Found]],
    budget: Budget,
    watch: Callable[[], None] = lambda: None,
    threads: int | None = None,
) -> list[Found]:
    """What each job returns. They share the budget's workers, unless the number of `threads` is given.

    Jobs must end when the budget expires, and share nothing that they change. With counted work, the outcome then does
    not depend on how many run at once.
    """
    with ThreadPoolExecutor(threads or budget.workers) as pool:
        running: list[Future[Found]] = [pool.submit(job) for job in jobs]
        try:
            while not all(job.done() for job in running):
                with budget.catching_interrupt():
                    wait(running, timeout=_LOOK_S)
                    watch()
                if any(job.done() and job.exception() for job in running):
                    budget.end()
        except BaseException:
            budget.end()
            raise
    return [job.result() for job in running]


def taking_turns(jobs: Sequence[Iterator[Any]], workers: int) -> list[Callable[[], None]]:
    """Jobs that work in short steps, as one for each worker. So all of them advance, however few the workers are."""
    waiting = deque(jobs)

    def work() -> None:
        while True:
            try:
                job = waiting.popleft()
            except IndexError:
                return
            with suppress(StopIteration):
                next(job)
                waiting.append(job)

    return [work] * min(workers, len(jobs))
