"""The IPython extension that prepares a kernel for a report."""

import json
import os
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.capacity.compress import findings
from capkit.core.answer import Answer
from capkit.reporting import handover
from capkit.reporting.summary import Summary

ANSWER_MIME = "application/vnd.capkit.answer+json"
HANDOVER = "CAPKIT_HANDOVER"  # the file of findings, the name of their reader, and whether they are final
_MOST_ROWS = 200  # A reader cannot scroll through what pandas leaves out, so show more than it would.


def load_ipython_extension(shell: Any) -> None:
    from capkit.core.charts.style import activate

    activate()
    os.environ["CAPKIT_NO_PROGRESS"] = "1"
    warnings.showwarning = _show_warning
    pd.set_option("display.max_rows", _MOST_ROWS, "display.min_rows", 40)
    pd.set_option("display.max_columns", None, "display.max_colwidth", None)
    shell.display_formatter.mimebundle_formatter.for_type(Answer, _answer_data)
    if given := os.environ.pop(HANDOVER, ""):
        _share_findings(shell, *json.loads(given))


def _share_findings(shell: Any, path: str, reader: str, final: bool) -> None:
    kept = handover.read(Path(path))
    kept.reader, kept.final = reader, final
    findings.keep(kept)
    handed = repr(kept.told)

    def hand_on(_: object) -> None:
        nonlocal handed
        if handed != (handed := repr(kept.told)):
            handover.write(Path(path), kept)

    shell.events.register("post_run_cell", hand_on)


def _answer_data(answer: Answer) -> dict[str, Any]:
    """Each answer that a notebook displays carries its brief and its summary, for the index."""
    parts = answer.answers if isinstance(answer, Summary) else [answer]
    data = {
        "brief": answer.brief().to_dict(),
        "leads": isinstance(answer, Summary),
        "answers": [{"kind": type(part).__name__, "summary": part.summary()} for part in parts],
    }
    return {ANSWER_MIME: json.loads(json.dumps(data, default=str))}


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say_once(f"Warning: {message}")


@cache
def _say_once(text: str) -> None:
    """A sweep would repeat a warning for each of its points."""
    print(text, file=sys.stderr)
