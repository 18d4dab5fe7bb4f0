"""`capkit.report`: plan the runs, and write their pages."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.errors import InputError
from capkit.core.files.cases import load
from capkit.core.files.output import require_writable, write_files
from capkit.core.files.tables import TableInput
from capkit.core.files.writing import csv_text
from capkit.core.wording import counted
from capkit.layout.routing.signalling import assumptions
from capkit.reporting.inputs import checksum
from capkit.reporting.notebooks import COMPRESSION, CORE, Notebook, find_notebook, names_a_path, notebooks_for
from capkit.reporting.plan import INDEX, SCENARIO_RESULTS, Run, plan, read_scenarios
from capkit.station.case import Case
lazy from capkit.reporting.index import index_page, results_table


@dataclass(frozen=True, eq=False, repr=False)
class Reports:
    """The `index`, the `pages` that it lists, and `results`: a row for each answer that the notebooks displayed."""

    index: Path
    pages: list[Path]
    results: pd.DataFrame

    def __repr__(self) -> str:
        return f"{counted(len(self.pages), 'report')} written. Open {self.index}"


def report(
    notebooks: str | Path | Iterable[str | Path] = (),
    *,
    case: str | Path | None = None,
    parameters: Mapping[str, Any] | None = None,
    scenarios: TableInput | None = None,
    out: str | Path = "reports",
    overwrite: bool = False,
    scheme: str | None = None,
    release: str | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> Reports:
    """Run notebooks, and write each to `out` as an executed notebook and as one HTML file that needs no network.

    The notebooks share their timetables and bounds, so that one question has one figure in all of them.
    The core ones run side by side after the compression, unless they have a `time_limit`.

    Args:
        notebooks: Paths, or packaged notebooks' names or numbers. By default, the four core ones.
        case: A folder, a workbook or an example's name. By default, each notebook's own.
        parameters: Values by name. Each notebook gets those that it has, and one that none of them has is an error.
        scenarios: A table with a name and parameters in each row. The notebooks run once a row, and the index
            compares the answers.
        out: The folder to write to.
        overwrite: Replace even files that are not as capkit left them.
        scheme: The scheme. This and the next three are parameters like the rest.
        release: "sectional" or "route", in place of the case's rule.
        time_limit: Seconds for each notebook's searches.
        seed: The seed of those searches.
        progress: Whether to say which notebook is running.
    If some runs fail, the others are written, and then InputError is raised.
    """
    named = {"case": case, "scheme": scheme, "release": release, "time_limit": time_limit, "seed": seed}
    common = _merged(parameters or {}, named)
    chosen = _choose(notebooks, common.get("case"), scenarios is not None)
    runs = plan(chosen, common, [] if scenarios is None else read_scenarios(scenarios, chosen))
    out = Path(out).expanduser()
    _require_safe_place(out, runs, overwrite)
    records = {run.stem: _case_record(run) for run in runs}

    from capkit.reporting.waves import pages_of  # Slow to import, so after the checks.

    def say(text: str) -> None:
        if progress:
            print(text, file=sys.stderr, flush=True)

    with closing(pages_of(runs, records, say)) as finished:
        for run, files in finished:
            write_files(out, files | ({} if scenarios is not None else {INDEX: index_page(runs)}), overwrite=overwrite)
            if len(runs) > 1:
                say(f"      ready: {out / run.stem}.html")

    pages = [out / f"{run.stem}.html" for run in runs if not run.error]
    results = results_table(runs)
    if pages:
        table = None if scenarios is None else csv_text(results)
        write_files(out, {INDEX: index_page(runs), SCENARIO_RESULTS: table}, overwrite=overwrite)
    if failed := [f"{run.label}: {run.error}" for run in runs if run.error]:
        raise InputError("\n".join([*failed, *([f"The other reports are listed in {out / INDEX}"] if pages else [])]))
    return Reports(out / INDEX, pages, results)


def _merged(parameters: Mapping[str, Any], named: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in named.items() if value is not None}
    for name in given.keys() & parameters.keys():
        raise InputError(f"The parameter {name} is given twice, as {given[name]!r} and as {parameters[name]!r}.")
    return {**given, **parameters}


def _choose(wanted: str | Path | Iterable[str | Path], case: Any, for_scenarios: bool) -> list[Notebook]:
    names = [wanted] if isinstance(wanted, str | Path) else list(dict.fromkeys(wanted))
    if names:
        return [find_notebook(name) for name in names]
    with warnings.catch_warnings(action="ignore"):  # The notebooks will show them.
        suited = notebooks_for(load("bdd" if case is None else case))
    usual = [notebook for notebook in suited if notebook.name in ((COMPRESSION,) if for_scenarios else CORE)]
    return usual or suited


def _require_safe_place(out: Path, runs: Sequence[Run], overwrite: bool) -> None:
    for run in runs:
        source, target = run.notebook.path, out / f"{run.stem}.ipynb"
        if target.exists() and target.samefile(source):
            raise InputError(f"The report would replace the notebook {source} itself. Choose another --out.")
    names = [f"{run.stem}{ending}" for run in runs for ending in (".html", ".ipynb")]
    require_writable(out, [*names, INDEX, *([SCENARIO_RESULTS] if runs[0].scenario else [])], overwrite)


def _case_record(run: Run) -> dict[str, Any]:
    """The case's name, a checksum of the inputs, and what its derived times assume.

    A packaged notebook's case must load, or nothing is run.
    """
    notebook = run.notebook
    default = notebook.parameters["case"].default if "case" in notebook.parameters else None
    given = run.values.get("case", default)
    if not isinstance(given, str):
        return {"case": "", "checksum": ""}
    beside_notebook = "case" not in run.values and names_a_path("case", given, notebook.folder)
    source = notebook.folder / given if beside_notebook else given
    try:
        with warnings.catch_warnings(action="ignore"):  # The notebook will show them.
            case = load(source)
    except InputError:
        if notebook.packaged:
            raise
        return {"case": given, "checksum": ""}  # In the user's own notebook, `case` may mean something else.
    record: dict[str, Any] = {"case": case.name, "checksum": checksum(case, source, notebook, run.values)}
    # No derived route has a run of 0 s. A notebook with signalling of its own shows the answer of `routes`.
    is_derived = isinstance(case, Case) and case.diagram and all(route.run_s for route in case.routes)
    if is_derived and "signalling" not in notebook.parameters:
        record["assumptions"] = assumptions(case)
    return record
