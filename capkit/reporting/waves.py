"""The order in which a report's notebooks run, and which of them run side by side."""

from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from importlib import import_module
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat

from capkit.core.brief import Brief
from capkit.core.errors import InputError
from capkit.reporting import handover
from capkit.reporting.execution import Kernels, execute
from capkit.reporting.kernel import ANSWER_MIME
from capkit.reporting.notebooks import COMPRESSION, CORE
from capkit.reporting.plan import Run

Records = Mapping[str, Mapping[str, str]]  # what each page states of its case, by the run's stem
Finished = Generator[tuple[Run, dict[str, str]]]


def pages_of(runs: Sequence[Run], records: Records, say: Callable[[str], None]) -> Finished:
    """Each run with its files, as it ends. One whose figures were bettered comes again."""
    numbers: dict[Run, int] = {}
    for _, group in groupby(runs, lambda run: run.scenario):
        with TemporaryDirectory(prefix="capkit-") as folder:
            together, findings = list(group), Path(folder) / "findings"
            for wave in _waves(together):
                for run in wave:
                    say(f"[{numbers.setdefault(run, len(numbers) + 1)}/{len(runs)}] {run.label}")
                yield from _side_by_side(wave, records, findings, final=False)
            # One figure for one question. A user's own notebook may do anything, so it runs only once.
            known = handover.read(findings)
            for run in together:
                if run.notebook.packaged and not run.error and known.is_outdated(run.notebook.name):
                    say(f"[{numbers[run]}/{len(runs)}] {run.label} again, since another notebook found more")
                    yield from _side_by_side([run], records, findings, final=True)


def _waves(runs: list[Run]) -> list[list[Run]]:
    """The other core notebooks start from the compression's timetables. With counted work they can share the cores."""
    core = [run for run in runs if run.notebook.packaged and run.notebook.name in CORE]
    first = [run for run in core if run.notebook.name == COMPRESSION]
    later = [run for run in core if run not in first]
    if not first or not later:
        return [[run] for run in runs]
    timed = any(run.values.get("time_limit") for run in later)
    return [first, *([[run] for run in later] if timed else [later]), *([run] for run in runs if run not in core)]


def _side_by_side(wave: list[Run], records: Records, findings: Path, final: bool) -> Finished:
    kernels = Kernels()
    with handover.copies(findings, len(wave)) as copies, ThreadPoolExecutor(len(wave)) as pool:
        try:
            running = {
                pool.submit(execute, run.notebook, run.values, own, final, kernels): run
                for run, own in zip(wave, copies, strict=True)
            }
            import_module("capkit.reporting.index")  # takes seconds, and so do the kernels
            while running:
                # With a timeout, since Windows delivers no Ctrl-C during an endless wait.
                for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    run = running.pop(future)
                    if files := _files_of(run, records[run.stem], future.result):
                        yield run, files
        finally:
            kernels.end()


def _files_of(run: Run, record: Mapping[str, str], outcome: Callable[[], nbformat.NotebookNode]) -> dict[str, str]:
    """Note in the run what came of it, and give its files: none if it failed."""
    from capkit.reporting.page import report_page, title_of

    notebook = run.notebook
    run.title, run.case = title_of(notebook.content, notebook.name), record["case"]
    try:
        executed = outcome()
    except InputError as error:
        run.error = str(error)
        return {}
    outputs = (output.get("data", {}) for cell in executed.cells for output in cell.get("outputs", ()))
    shown = [data[ANSWER_MIME] for data in outputs if ANSWER_MIME in data]
    answers = [answer for own in shown for answer in own["answers"]]
    run.answers = [answer for place, answer in enumerate(answers) if answer not in answers[:place]]
    run.briefs = [Brief.from_dict(own["brief"]) for own in [own for own in shown if own["leads"]] or shown]
    stated = {"scenario": run.scenario, "settings": notebook.settings(run.values), **record}
    page = report_page(executed, notebook.name, notebook.path.parent, stated)
    return {f"{run.stem}.html": page, f"{run.stem}.ipynb": nbformat.writes(executed)}
