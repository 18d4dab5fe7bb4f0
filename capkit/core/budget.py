"""The one way to limit, watch and stop a search."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from capkit.core.errors import require_number, require_whole


class Budget:
    """Counted work by default, so that a seed gives one answer; the clock when `time_limit` is given.

    A solver does a fixed amount of work, times `effort`, when `timed` is false, and otherwise works until `expired()`.
    Either way it ends early once `expired()`, which Ctrl-C and `cancel()` also bring about.
    So many `workers` run at once: by default two with counted work, and all cores with a time limit.
    """

    def __init__(
        self, time_limit: float | None = None, seed: int = 0, effort: float = 1.0, workers: int | None = None
    ) -> None:
        if workers is None:
            workers = 2 if time_limit is None else os.process_cpu_count() or 1
        self.workers = require_whole("workers", workers, 1, 1024)
        self.effort = require_number("effort", effort, most=1000, above=True)
        self.time_limit = None if time_limit is None else require_number("time_limit", time_limit, above=True)
        self.seed = require_whole("seed", seed, most=2**31 - 1)
        self._cancelled = threading.Event()
        self._ends = [threading.Event()]  # its own, after those of the budgets that it is a share of
        self.restart()

    def __getstate__(self) -> dict[str, Any]:
        """So that a result can go to another process."""
        return vars(self) | {"_cancelled": self.interrupted, "_ends": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _cancelled=threading.Event(), _ends=[threading.Event()])
        if state["_cancelled"]:
            self.cancel()

    def restart(self) -> None:
        """Start the clock again. Call it after imports and compilation, which a time limit does not cover."""
        self._started = time.monotonic()

    @property
    def timed(self) -> bool:
        return self.time_limit is not None

    @property
    def interrupted(self) -> bool:
        return self._cancelled.is_set()

    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    def remaining_s(self) -> float:
        return math.inf if self.time_limit is None else max(0.0, self.time_limit - self.elapsed_s())

    def used(self, share_of_work: float) -> float:
        """The share of this budget that is used: of its time if it has a limit, and else of its work."""
        return share_of_work if self.time_limit is None else self.elapsed_s() / max(self.time_limit, 1e-9)

    def expired(self) -> bool:
        return self.interrupted or any(end.is_set() for end in self._ends) or self.remaining_s() <= 0

    def cancel(self) -> None:
        """Stop this budget and all its shares. Safe from any thread."""
        self._cancelled.set()

    def end(self) -> None:
        """Use up this budget and its shares now, without counting as an interruption. Safe from any thread."""
        self._ends[-1].set()

    def share(self, fraction: float, work: float = 1.0) -> Budget:
        """A budget for one step, with the same seed and cancelled together.

        It has this `fraction` of the time that is left or, with no time limit, `work` times the effort.
        """
        part = Budget(None, self.seed, workers=self.workers)
        part.effort = work * self.effort
        part.time_limit = None if self.time_limit is None else fraction * self.remaining_s()
        part._cancelled, part._ends = self._cancelled, self._ends + part._ends
        return part

    def again(self) -> Budget:
        """The same limits for a new search, which is cancelled by itself."""
        return Budget(self.time_limit, self.seed, self.effort, self.workers)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Turn Ctrl-C into cancellation, so that the caller can return its best answer so far."""
        try:
            yield
        except KeyboardInterrupt:
            self.cancel()


class Progress:
    """A progress bar on standard error. With `show=None` it appears only in a terminal or a live notebook."""

    def __init__(self, label: str, show: bool | None = None) -> None:
        self._bar: Any = None
        if someone_watches() if show is None else show:
            from tqdm import tqdm

            self._bar = tqdm(total=100, desc=label, leave=False, bar_format="{l_bar}{bar:20}| {elapsed}{postfix}")

    def update(self, fraction: float, text: str = "") -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.miniters = 0
            self._bar.update(min(100, round(100 * fraction)) - self._bar.n)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def someone_watches() -> bool:
    if os.environ.get("CAPKIT_NO_PROGRESS"):
        return False
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
