"""A thread that works only on the newest thing that it was given."""

import threading
import traceback
from collections.abc import Callable


class NewestOnly[Item]:
    """Calls `work` in the background. An item that is still waiting when another comes is dropped.

    The thread ends whenever there is nothing to do, so a panel that is forgotten leaves none behind.
    """

    def __init__(self, work: Callable[[Item], None]) -> None:
        self._work = work
        self._waiting: list[Item] = []
        self._lock = threading.Lock()
        self._idle = threading.Event()
        self._idle.set()

    def give(self, item: Item) -> None:
        with self._lock:
            self._waiting = [item]
            if self._idle.is_set():
                self._idle.clear()
                threading.Thread(target=self._run, name="capkit what-if", daemon=True).start()

    def wait(self, timeout_s: float | None = None) -> bool:
        return self._idle.wait(timeout_s)

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._idle.set()
                    return
                item = self._waiting.pop()
            try:
                self._work(item)
            except Exception:  # Say so, and carry on: nobody else would take the next item.
                traceback.print_exc()
