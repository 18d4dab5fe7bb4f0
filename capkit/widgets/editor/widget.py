"""The widget: it takes the browser's commands to a session, and sends back the drawing and its capacity."""

import re
import shutil
import threading
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import anywidget
import traitlets

from capkit.capacity.compress.answer import Compression
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.files.output import safe_name
from capkit.layout.editing.review import as_it_stands, has_own_tables, review, to_save, with_old_tables
from capkit.layout.editing.session import Session
from capkit.layout.routing.signalling import with_usual_supplement
from capkit.station.case import Case
from capkit.widgets.editor import scene
from capkit.widgets.editor.solving import Finding, Follower
from capkit.widgets.editor.storing import Keeper, is_taken, open_work, save_work
from capkit.widgets.worker import stop_at_exit

_BROWSER = Path(__file__).parent / "browser"
# Each comes after its imports.
_MODULES = ("dom", "view", "picking", "drawing", "gestures", "keyboard", "forms", "kernel", "main")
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

    Args:
        case: A case with a diagram, its folder or workbook, an example's name, or the result of `read_layout`.
            With none, the grid is empty.
        scheme: The scheme to show at first. By default it is the case's first.
        time_limit: The seconds that each search may take. Each change starts one, in the background.
        effort: The counted work of each search, as a multiple of the usual.
        seed: The seed of the searches' random choices.
    """
    station, assumptions = open_work(with_usual_supplement(Case("New station", 18)) if case is None else case)
    if station.diagram is None and station.routes:
        raise InputError(f"{station.name} has no track diagram to edit. To draw one, call the editor with no case.")
    is_stored = isinstance(case, str | PathLike) and Path(case).expanduser().exists()
    path = str(case).removesuffix("case.toml") if is_stored else ""
    return Editor(Session(station, scheme, assumptions), Budget(time_limit, seed, effort), path)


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

    def __init__(self, session: Session, budget: Budget, path: str) -> None:
        super().__init__()
        self.result: Compression | None = None
        self._session, self._path = session, path
        self._follower = Follower(budget, self._found)
        self._keeper = Keeper(session.opened.name)
        self._showing = threading.RLock()
        self._saved = self._shown = session.now
        self._turn = 0
        self.on_msg(lambda _, content, __: self.handle(content["action"], **content["values"]))
        stop_at_exit(self)
        own = "The case has routes of its own. The answers here are for those that its diagram gives, and so are the "
        self._show(message=own + "routes saved after a change to it." if has_own_tables(session.opened) else "")

    @property
    def case(self) -> Case:
        return to_save(self._session.now.case, self._session.opened)

    def _as_case(self) -> Case:
        return self.case

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the case, finished or not, with the reasons for its assumptions.

        Args:
            path: A folder, or a workbook if it ends in `.xlsx`.
            overwrite: Whether to replace a case that is there.
        """
        now, target = self._session.now, Path(path).expanduser()
        if now.case.diagram is None:
            raise InputError("Nothing is drawn yet.")
        if not overwrite and is_taken(now.case, target):
            raise InputError(f"{path} is taken. Give another name, or pass overwrite=True.")
        save_work((as_it_stands(now.case, self._session.opened), now.assumptions), target, overwrite)
        self._saved, self._path = now, str(path)
        self._keeper.writer.give(None)
        self._show()
        return target

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until the search has ended and its answer is shown.

        Args:
            timeout_s: The longest to wait. The result is False if that ran out first.
        """
        return self._keeper.writer.wait(timeout_s) and self._follower.wait(timeout_s)

    def stop(self) -> None:
        """End the search, and keep its best answer so far."""
        self._follower.stop()

    def close(self) -> None:
        if hasattr(self, "_follower"):
            self.stop()
        super().close()

    def handle(self, action: str, /, **values: Any) -> None:
        """Carry out one command of the browser. If it fails, nothing changes and the page says why.

        Args:
            action: "save", "recover", or the name of a change in `Session`.
            values: Its arguments.
        """
        actions: dict[str, Callable[..., Any]] = {name: getattr(self._session, name) for name in _CHANGES}
        actions |= {"save": self._save, "recover": self._recover}
        try:
            reply = actions[action](**values) or {}
        except (InputError, OSError) as error:
            reply = {"refusal": " ".join(error.problems) if isinstance(error, InputError) else str(error)}
        except Exception as error:  # A traceback would go to JupyterLab's log, unseen.
            reply = {"refusal": f"capkit failed, and nothing was changed: {error!r}"}
        self._turn += 1
        self._show(**reply)

    def _save(self, path: str, overwrite: bool = False) -> dict[str, str]:
        now, path = self._session.now, path.strip()
        if not path:
            raise InputError("Type the name of a folder, or one that ends in .xlsx.")
        if not overwrite and is_taken(now.case, Path(path).expanduser()):
            return {"taken": path}
        saved = f"Saved in {self.save(path, overwrite=overwrite).absolute()}"
        faults = (fault.text for scheme in now.draft.schemes or (None,) for fault in review(now.case, scheme).faults)
        unfinished = " ".join(dict.fromkeys(faults))
        return {"saved": saved, "message": unfinished and f"Saved, but unfinished: {unfinished}"}

    def _recover(self, wanted: bool) -> None:
        """Take up the newest copy that an earlier editor left, or discard it."""
        copy = self._keeper.left.pop()
        if wanted:
            self._session.adopt(*open_work(copy))
            self._show()
            self._keeper.writer.wait()
        if not self._keeper.failure:
            shutil.rmtree(copy, ignore_errors=True)

    def _show(self, **reply: str) -> None:
        """`reply` has what the last command has to say, as the `Panel` of types.d.ts names it."""
        session, asked = self._session, self._follower.question
        now, is_new = session.now, session.now is not self._shown
        unsaved = (now.case, now.assumptions) != (self._saved.case, self._saved.assumptions)
        if is_new:
            self._shown = now
            self._keeper.writer.give((with_old_tables(now.case, session.opened), now.assumptions) if unsaved else None)
        self._keeper.left = [copy for copy in self._keeper.left if copy.exists()]  # its editor may still be at work
        status = {
            "path": self._path or safe_name(now.case.name),
            "unsaved": unsaved,
            "left": [copy.stat().st_mtime for copy in self._keeper.left],
            "message": self._keeper.failure,
            "turn": self._turn,
        }
        with self._showing, self.hold_sync():
            if is_new := is_new or asked is None or asked.scheme != now.scheme:
                self._scene = scene.scene(now, session.grid)
                self._found(Finding(self._follower.ask(now.case, now.scheme)))
            self._panel = scene.panel(session) | status | reply
        if is_new:
            self._follower.start()

    def _found(self, finding: Finding) -> None:
        with self._showing:
            if finding.question is self._follower.question:
                self.result = finding.result
                self._finding = scene.finding(finding)
