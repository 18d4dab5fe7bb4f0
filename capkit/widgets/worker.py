"""A thread that works only on the newest thing that it was given, and an end to such work when Python ends."""

import atexit
import threading
import traceback
import weakref
from collections.abc import Callable
from typing import Any

_WAIT_AT_EXIT_S = 5
_widgets: weakref.WeakSet[Any] = weakref.WeakSet()
stop_at_exit = _widgets.add  # takes a widget that has `stop` and `wait`


@atexit.register
def _stop_all() -> None:
    """Native code that is still running when Python ends can crash it."""
    for widget in list(_widgets):
        widget.stop()
        widget.wait(_WAIT_AT_EXIT_S)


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
        """Work on this `item` next."""
        with self._lock:
            self._waiting = [item]
            if self._idle.is_set():
                self._idle.clear()
                threading.Thread(target=self._run, name="capkit what-if", daemon=True).start()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until there is nothing to do. False if `timeout_s` ran out first."""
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
