"""What is to be run: each notebook for each scenario, with every parameter checked before anything starts."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.brief import Brief
from capkit.core.errors import CapkitWarning, InputError, Problems, did_you_mean
from capkit.core.files.output import safe_names
from capkit.core.files.tables import Column, Table, TableInput, read_table
from capkit.reporting.notebooks import Notebook, names_a_path
from capkit.reporting.parameters import shown

INDEX, SCENARIO_RESULTS = "index.html", "scenario-results.csv"
_CHANGE_THE_STATION = ("case", "scheme", "release")
_ONLY_STEER_THE_SEARCH = ("seed", "time_limit")

_MOST_SCENARIOS = 1_000


@dataclass(frozen=True)
class Scenario:
    name: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)
    place: str = ""


@dataclass(eq=False)
class Run:
    """One notebook with one set of values. `stem` is its files' path in the output folder, without the ending."""

    notebook: Notebook
    values: dict[str, Any]
    stem: str
    scenario: str
    changes: str  # What the scenario sets, for a reader.
    title: str = ""
    case: str = ""
    answers: list[dict[str, Any]] = field(default_factory=list)
    briefs: list[Brief] = field(default_factory=list)  # its first screen, or else every answer that it shows
    error: str = ""

    @property
    def label(self) -> str:
        return f"{self.notebook.name} for {self.scenario}" if self.scenario else self.notebook.name


def read_scenarios(table: TableInput, notebooks: Sequence[Notebook]) -> list[Scenario]:
    """A row a scenario. An empty field keeps the default, and a path is taken from the table's own folder."""
    problems = Problems()
    if isinstance(table, pd.DataFrame):
        table, folder = table.map(lambda v: repr(v) if isinstance(v, list | tuple | dict) else v), Path()
    else:
        folder = Path(table).expanduser().parent
    scenarios: dict[str, Scenario] = {}
    for row in read_table(table, _scenario_table(notebooks), problems):
        given = {name: value for name, value in row.items() if name != "scenario" and value is not None}
        values: dict[str, Any] = {
            name: int(value) if isinstance(value, float) and value.is_integer() else value
            for name, value in given.items()
        }
        values |= row.others  # No notebook has these, and `plan` will say so.
        values |= {name: str(folder / value) for name, value in values.items() if names_a_path(name, value, folder)}
        scenario = Scenario(row["scenario"], values, row.place)
        if (first := scenarios.setdefault(scenario.name, scenario)) is not scenario:
            problems.add(row.place, f'the scenario "{scenario.name}" is also in {first.place}. Rename one.')
    problems.raise_if_any()
    if not scenarios:
        raise InputError(
            'The table of scenarios has no rows. It needs a column "scenario", and one for each parameter.'
        )
    return list(scenarios.values())


def _scenario_table(notebooks: Sequence[Notebook]) -> Table:
    """Numbers are left to the table reader, which knows decimal commas. The rest is text, as after `-p`."""
    parameters = [parameter for notebook in notebooks for parameter in notebook.parameters.values()]
    texts = {parameter.name for parameter in parameters if not parameter.is_number}
    columns = [
        Column(name, "text" if name in texts else "number", default=None, least=-math.inf, choices=("None",))
        for name in dict.fromkeys(parameter.name for parameter in parameters)
        if name != "scenario"
    ]
    others = Column("parameter", default=None)
    return Table("scenarios", (Column("scenario"), *columns), others=others, most_rows=_MOST_SCENARIOS)


def plan(notebooks: Sequence[Notebook], common: Mapping[str, Any], scenarios: Sequence[Scenario]) -> list[Run]:
    problems = Problems()
    _check_names(notebooks, [*common, *(name for scenario in scenarios for name in scenario.values)], problems)
    names = [notebook.name for notebook in notebooks]
    for name in {name for name in names if names.count(name) > 1}:
        problems.add("", f'Two of the notebooks are called "{name}", and their reports would share one file.')
    files = safe_names(names, taken=[Path(INDEX).stem])
    folders = safe_names((scenario.name for scenario in scenarios), taken=[INDEX, SCENARIO_RESULTS])
    runs = []
    for scenario in scenarios or [Scenario()]:
        own = {name: value for name, value in scenario.values.items() if value is not None}
        for notebook in notebooks:
            values = _values(notebook, common, "", problems) | _values(notebook, own, scenario.place, problems)
            stem = f"{folders[scenario.name]}/{files[notebook.name]}" if scenarios else files[notebook.name]
            changes = ", ".join(f"{name} = {shown(own[name])}" for name in own if name in values)
            runs.append(Run(notebook, values, stem, scenario.name, changes))
    problems.raise_if_any()
    return runs


def _check_names(notebooks: Sequence[Notebook], names: Sequence[str], problems: Problems) -> None:
    known = list(dict.fromkeys(name for notebook in notebooks for name in notebook.parameters))
    subject = f"{notebooks[0].name} has no" if len(notebooks) == 1 else "None of the notebooks has a"
    listing = f"The parameters are: {', '.join(known)}." if known else 'No cell is tagged "parameters".'
    for name in dict.fromkeys(names):
        if name in known:
            without = [notebook.name for notebook in notebooks if name not in notebook.parameters]
            if without and name in _CHANGE_THE_STATION:
                message = f'"{name}" has no effect on the notebooks without that parameter: {", ".join(without)}.'
                warnings.warn(message, CapkitWarning, stacklevel=4)
        elif name in _ONLY_STEER_THE_SEARCH and all(notebook.packaged for notebook in notebooks):
            warnings.warn(f'{subject} parameter "{name}", and needs none.', CapkitWarning, stacklevel=4)
        else:
            problems.add("", f'{subject} parameter "{name}".{did_you_mean(name, known)} {listing}')


def _values(notebook: Notebook, given: Mapping[str, Any], place: str, problems: Problems) -> dict[str, Any]:
    values = {}
    for name in (name for name in given if name in notebook.parameters):
        try:
            values[name] = notebook.parameters[name].value(given[name])
        except InputError as error:
            problems.add(place, str(error))
    return values
