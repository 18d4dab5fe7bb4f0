"""The widget: it takes the browser's commands to a session, and sends back the drawing and its capacity."""

import re
import threading
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import anywidget
import traitlets

from capkit.capacity.compress.answer import Compression
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.files.cases import case_files, load_station, save_case
from capkit.layout.editing.review import has_own_tables, to_save
from capkit.layout.editing.session import Session
from capkit.station.case import Case
from capkit.widgets.editor import scene
from capkit.widgets.editor.solving import Finding, Follower

_BROWSER = Path(__file__).parent / "browser"
_MODULES = ("dom", "view", "picking", "drawing", "gestures", "keyboard", "forms", "main")  # each after its imports
_CHANGES = ("draw", "put", "move", "set", "select", "view", "undo", "redo")


def editor(
    case: Case | str | PathLike[str] | None = None,
    *,
    scheme: str | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> Editor:
    """Draw or change a station's diagram in JupyterLab, while its heat map and capacity follow.

    With no case, the grid is empty. Each change starts a search in the background, and `time_limit` is for each.
    """
    station = Case("New station", 18) if case is None else load_station(case, for_its_tables=False)
    if station.diagram is None and station.routes:
        raise InputError(f"{station.name} has no track diagram to edit. To draw one, call the editor with no case.")
    listed = getattr(case, "assumptions", None)  # an import's
    reasons = {} if listed is None else dict(zip(listed["element"], listed["assumption"], strict=True))
    return Editor(Session(station, scheme), Budget(time_limit, seed, effort), reasons)


def _script() -> str:
    """The modules as one, since a widget has no address from which to import others."""
    sources = ((_BROWSER / f"{name}.js").read_text(encoding="utf-8") for name in _MODULES)
    return re.sub(r"(?m)^import .*;$", "", "\n".join(sources))


class Editor(anywidget.AnyWidget):
    """`case` is what is drawn, with its routes, and `result` the answer shown for it, or None as yet."""

    _esm = _script()
    _css = (_BROWSER / "editor.css").read_text(encoding="utf-8")
    _scene = traitlets.Dict().tag(sync=True)
    _panel = traitlets.Dict().tag(sync=True)
    _finding = traitlets.Dict().tag(sync=True)

    def __init__(self, session: Session, budget: Budget, assumptions: Mapping[str, str]) -> None:
        super().__init__()
        self.result: Compression | None = None
        self._session, self._assumptions = session, assumptions
        self._follower = Follower(budget, self._found)
        self._showing = threading.RLock()
        self._path, self._turn = "my-station", 0
        self.on_msg(lambda _, content, __: self.handle(content["action"], **content["values"]))
        own = "The case has routes of its own. The answers here are for those that its diagram gives, and so are the "
        self._show(own + "routes saved after a change to it." if has_own_tables(session.opened) else "")

    @property
    def case(self) -> Case:
        return to_save(self._session.now.case, self._session.opened)

    def _as_case(self) -> Case:
        return self.case

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the case to a folder, or to a workbook if `path` ends in .xlsx."""
        if not overwrite and self._is_taken(Path(path).expanduser()):
            raise InputError(f"{path} is taken. Give another name, or pass overwrite=True.")
        return save_case(self.case, path, overwrite=overwrite)

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until the search has ended and its answer is shown. False if the time ran out first."""
        return self._follower.wait(timeout_s)

    def stop(self) -> None:
        """End the search, and keep its best answer so far."""
        self._follower.stop()

    def close(self) -> None:
        if hasattr(self, "_follower"):
            self.stop()
        super().close()

    def handle(self, action: str, /, **values: Any) -> None:
        """Carry out one command of the browser. If it fails, nothing changes and the page says why."""
        actions: dict[str, Callable[..., str | None]] = {name: getattr(self._session, name) for name in _CHANGES}
        taken = False
        try:
            if action == "save":
                message, taken = self._save(**values)
            else:
                message = actions[action](**values) or ""
        except (InputError, OSError) as error:
            message = str(error)
        except Exception as error:  # A traceback would go to JupyterLab's log, unseen.
            message = f"capkit failed, and nothing was changed: {error!r}"
        self._show(message, taken)

    def _save(self, path: str, overwrite: bool = False) -> tuple[str, bool]:
        self._path = path.strip()
        if not self._path:
            raise InputError("Type the name of a folder, or one that ends in .xlsx.")
        if not overwrite and self._is_taken(Path(self._path).expanduser()):
            return f"Not saved: {self._path} is taken.", True
        return f"Saved in {self.save(self._path, overwrite=overwrite).absolute()}", False

    def _is_taken(self, path: Path) -> bool:
        """An earlier save is the planner's work too, though capkit wrote it."""
        return path.is_file() or any((path / name).exists() for name in case_files(self._session.now.case))

    def _show(self, message: str, taken: bool = False) -> None:
        now, asked = self._session.now, self._follower.question
        changed = asked is None or asked.case is not now.case or asked.scheme != now.scheme
        self._turn += 1  # so that a field that was refused is filled in again
        notice = {"message": message, "path": self._path, "taken": taken, "turn": self._turn}
        with self._showing, self.hold_sync():
            if changed:
                self._scene = scene.scene(now, self._session.grid)
                self._found(Finding(self._follower.ask(now.case, now.scheme)))
            self._panel = scene.panel(self._session, self._assumptions) | notice
        if changed:
            self._follower.start()

    def _found(self, finding: Finding) -> None:
        with self._showing:
            if finding.question is self._follower.question:
                self.result = finding.result
                self._finding = scene.finding(finding)
