"""Every packaged notebook is tidy, and runs under nbval."""

import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest

from capkit.reporting.notebooks import packaged_notebooks

SMALL = tomllib.loads(Path(__file__).with_name("small_parameters.toml").read_text())
NOTEBOOKS = {notebook.name: notebook for notebook in packaged_notebooks()}


def test_small_parameters_are_real_ones():
    """A misspelt name would leave a notebook on its slow defaults."""
    for name, values in SMALL.items():
        assert values.keys() <= NOTEBOOKS[name].parameters.keys()


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_has_a_title_a_case_and_no_stored_outputs(name):
    cells = NOTEBOOKS[name].content.cells
    assert cells[0].cell_type == "markdown" and cells[0].source.startswith("# ")
    assert sum("parameters" in cell.metadata.get("tags", ()) for cell in cells) == 1
    assert isinstance(NOTEBOOKS[name].parameters["case"].default, str)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_runs_under_nbval(name, tmp_path):
    """nbval takes no parameters, so it gets a copy that has small ones."""
    notebook = NOTEBOOKS[name]
    values = ({"time_limit": 1} if "time_limit" in notebook.parameters else {}) | SMALL.get(name, {})
    nbformat.write(notebook.with_values(values), tmp_path / notebook.path.name)
    nbval = [sys.executable, "-m", "pytest", "-q", "-x", "--nbval-lax", "--nbval-current-env"]
    done = subprocess.run([*nbval, "--nbval-kernel-startup-timeout=300"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
