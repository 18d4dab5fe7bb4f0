"""`capkit report`, on small notebooks of its own and on the packaged compression."""

import json
import os
import re
import sys

import browser
import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import capkit
from capkit.cli import main
from capkit.reporting.notebooks import CORE
from capkit.reporting.page import report_page

AWKWARD = "</script><img src=x onerror=\"alert(1)\"> 'q' \\ {x} 北京南"


def write_notebook(path, parameters, *cells):
    first = [new_markdown_cell("# A question"), new_code_cell(parameters, metadata={"tags": ["parameters"]})]
    path.parent.mkdir(exist_ok=True)
    content = new_notebook(
        cells=first + list(map(new_code_cell, cells)), metadata={"kernelspec": {"name": "gone", "display_name": "Gone"}}
    )
    nbformat.write(content, path)
    return str(path)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_report_runs_here_hides_code_keeps_text_and_draws_offline(tmp_path, monkeypatch, page):
    """Another environment's python3 kernel is installed, and the case's path is relative to the caller."""
    kernel = tmp_path / "jupyter/kernels/python3"
    kernel.mkdir(parents=True)
    (kernel / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "Other", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    capkit.save_case(capkit.build_case("bdd", name=AWKWARD), "station")
    notebook = write_notebook(
        tmp_path / "mine/{own}.ipynb",
        'case = "bdd"\nname = ""\ncode = "x"\nseed = 0',
        "import sys, warnings, altair as alt, capkit, pandas as pd\nhidden_code = capkit.load(case).trains",
        'print(hidden_code, "trains", repr(code), sys.prefix)\nwarnings.warn("Look at this.")',
        "from IPython.display import Markdown\nMarkdown(f'**Name** {name}')",
        "alt.Chart(pd.DataFrame({'x': range(5001)}), title=name).mark_line().encode(x='x', y='x')",
        "alt.concat(alt.Chart(pd.DataFrame({'x': [1]})).mark_point().encode(x='x'), columns=2)",
    )
    assert main(["report", notebook, "--case", "station", "-p", "name", AWKWARD, "-p", "code", "007"]) == 0

    browser.show(page, "reports/index.html")
    page.get_by_text("A question").click()
    page.wait_for_selector("figure.chart svg.marks")
    text = page.inner_text("body")
    assert f"198 trains '007' {sys.prefix}" in text and "Warning: Look at this." in text
    assert "hidden_code" not in page.content()
    assert page.locator("img").count() == 0 and AWKWARD in page.inner_text("header")
    assert page.locator("figure.chart svg.marks").count() == 2
    assert page.locator(".mark-symbol.role-mark path").count() == 1
    assert AWKWARD in page.locator("figure.chart svg.marks").first.text_content()
    assert "seed\t0 (default)" in text and f"capkit {capkit.__version__}" in text
    assert not page.errors and not page.outside
    assert len(page.content()) < 2_000_000, "the scripts are inlined once"
    (executed,) = (tmp_path / "reports").glob("*.ipynb")
    assert nbformat.read(executed, 4).metadata.papermill.parameters["code"] == "007"


def test_scenarios_are_compared_and_one_that_fails_loses_no_other(tmp_path, capsys, page):
    """The paper's XT and ST need 540 s together, which makes 240 trains a day."""
    (tmp_path / "plans").mkdir()
    capkit.save_case(capkit.load("bdd").with_traffic({"XT": 1, "ST": 1}), "plans/pair")
    (tmp_path / "plans/scenarios.csv").write_text("scenario;case;closed_tracks\n../x;pair;\nwrong;pair;99G\n")
    assert main(["report", "--scenarios", "plans/scenarios.csv", "--scheme", "S1", "--out", "out"]) == 2
    error = capsys.readouterr().err
    assert 'for wrong: The case has no track "99G"' in error and "Traceback" not in error

    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "plans"]
    results = pd.read_csv("out/scenario-results.csv").set_index("scenario")
    assert (results.occupation_s["../x"], results.capacity["../x"]) == (540, 240) and "99G" in results.error["wrong"]
    browser.show(page, "out/index.html")
    assert "240" in page.locator("table").first.inner_text() and "99G" in page.inner_text(".failed")
    assert page.locator("figure.chart svg.marks").count() == 1
    browser.show(page, next((tmp_path / "out").glob("*/02_compression.html")))
    assert page.locator("figure.chart svg.marks").count() == page.locator("figure.chart").count() == 6
    assert page.evaluate("document.documentElement.scrollWidth") <= browser.LAPTOP["width"]


def test_bad_input_shows_in_a_notebook_as_its_message(capsys):
    from IPython.core.interactiveshell import InteractiveShell

    shell = InteractiveShell()
    shell.run_cell("import capkit; capkit.load('nowhere')")
    shell.restore_sys_module_state()
    shown = capsys.readouterr().out
    assert shown.startswith('There is no folder, workbook or example "nowhere"') and "Traceback" not in shown


def test_report_05_assesses_the_timetable_of_a_workbook_study(tmp_path):
    """The example has margins alone, and so no cells to draw."""
    study = capkit.new("study", example="millbrook", workbook=True)
    quick = {"days": 5, "buffers_s": [], "time_limit": 0.2, "track_change_s": 60}
    done = capkit.report(study / "05_timetable_assessment.ipynb", parameters=quick)
    conflicts = len(capkit.assess("millbrook", study / "timetable.csv", free_choice=False).conflicts)
    index, page = (path.read_text(encoding="utf-8") for path in (done.index, *done.pages))
    assert conflicts and f"with {conflicts} conflict" in index and "made up" not in index
    assert not re.search(r"(?<=[ (])--[a-z]", re.sub(r"(?s)<(script|style).*?</\1>", "", page))


def test_a_cell_that_raises_is_named_and_nothing_is_written(tmp_path, capsys):
    assert main(["report", write_notebook(tmp_path / "broken.ipynb", "a = 0", "share = 1 / a")]) == 2
    assert 'broken: The cell that begins "share = 1 / a" raised ZeroDivisionError' in capsys.readouterr().err
    assert not (tmp_path / "reports").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["own.ipynb", "-p", "factr", "2"], 'own has no parameter "factr". Did you mean "factor"?'),
        (["own.ipynb", "--scheme", "S1"], 'own has no parameter "scheme"'),
        (["own.ipynb", "-p", "factor", "much"], "must be a number"),
        (["own.ipynb", "-p", "factor", "1", "-p", "factor", "2"], "given twice"),
        (["own.ipynb", "--out", ".", "--overwrite"], "would replace the notebook"),
        (["own.ipynb", "--out", "used"], "own.html exists"),
        (["own.ipynb", "--scenarios", "misspelt.csv"], 'no parameter "factr"'),
        (["own.ipynb", "--scenarios", "twice.csv"], 'row 3: the scenario "a" is also in'),
        (["own.ipynb", "--scenarios", "empty.csv"], "has no rows"),
        (["twice.csv"], "twice.csv is not a Jupyter notebook"),
        (["02_compresion"], 'Did you mean "02_compression"?'),
        (["02", "--case", "nowhere"], '"nowhere"'),
        (["02", "--seed", "1", "-p", "seed", "2"], "given twice"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, capsys, arguments, message):
    write_notebook(tmp_path / "own.ipynb", "factor = 1.0", "open('ran', 'w')")
    (tmp_path / "used").mkdir()
    (tmp_path / "used/own.html").write_text("my own page")
    (tmp_path / "misspelt.csv").write_text("scenario,factor,factr\na,1,\n")
    (tmp_path / "twice.csv").write_text("scenario,factor\na,1\na,2\n")
    (tmp_path / "empty.csv").write_text("scenario,factor\n")
    assert main(["report", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "ran").exists() and not (tmp_path / "reports").exists()


def test_one_run_gives_one_figure_and_each_page_is_there_before_the_next(tmp_path):
    """The first notebook stands for a packaged one. The second searches longer, and the third hardly at all."""
    start = "import capkit, pathlib\nstation = capkit.variations.with_trains(capkit.load(case), 60)"
    cells = {
        "short": ["capkit.compress(station, effort=1e-5)"],
        "long": ["assert 'short.html' in pathlib.Path('reports/index.html').read_text()"],
    }
    cells["long"] += ["capkit.compress(station, effort=0.1)", "capkit.compress(station, effort=1e-4)"]
    for name, own in cells.items():
        write_notebook(tmp_path / f"packaged/{name}.ipynb", 'case = "bdd"', start, *own)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("capkit.reporting.notebooks.NOTEBOOKS", tmp_path / "packaged")
        results = capkit.report(list(cells)).results
    alone = capkit.compress(capkit.variations.with_trains(capkit.load("bdd"), 60), effort=1e-5)
    assert results["notebook"].unique().tolist() == ["short", "long"]
    assert results["value"].nunique() == results["bound"].nunique() == 1 and results["value"][0] < alone.value


def packaged_core(folder, monkeypatch, **cells):
    start = "import capkit, pathlib, time\nstation = capkit.variations.with_trains(capkit.load(case), 60)"
    for name, own in zip(CORE, cells.values(), strict=False):
        write_notebook(folder / f"packaged/{name}.ipynb", 'case = "bdd"', start, *own)
    monkeypatch.setattr("capkit.reporting.notebooks.NOTEBOOKS", folder / "packaged")
    return CORE[: len(cells)]


def test_notebooks_that_run_side_by_side_start_from_the_compression_and_agree(tmp_path, monkeypatch):
    meet = "pathlib.Path({!r}).touch()\nfor _ in range(600): pathlib.Path({other!r}).exists() or time.sleep(0.1)"
    meet += "\nassert pathlib.Path({other!r}).exists() and pathlib.Path('reports/02_compression.html').exists()"
    names = packaged_core(
        tmp_path,
        monkeypatch,
        layout=[meet.format("a", other="b"), "capkit.compress(station, effort=0.1)"],
        compression=["capkit.compress(station, effort=1e-5)"],
        sensitivity=[meet.format("b", other="a"), "capkit.compress(station, effort=1e-4)"],
    )
    results = capkit.report(names).results
    alone = capkit.compress(capkit.variations.with_trains(capkit.load("bdd"), 60), effort=1e-4)
    assert results["notebook"].tolist() == list(names)
    assert results["value"].nunique() == results["bound"].nunique() == 1 and results["value"][0] < alone.value


def test_ctrl_c_ends_the_notebooks_that_run_and_keeps_those_that_are_done(tmp_path, monkeypatch):
    press = f"import os, signal\nos.kill({os.getpid()}, signal.SIGINT)"
    late = ["time.sleep(60)", "pathlib.Path('late').touch()"]
    names = packaged_core(tmp_path, monkeypatch, layout=late, compression=["1"], sensitivity=[press, *late])
    with pytest.raises(KeyboardInterrupt):
        capkit.report(names)
    assert [page.name for page in (tmp_path / "reports").glob("0*.html")] == ["02_compression.html"]
    assert not (tmp_path / "late").exists()
    assert (tmp_path / "reports/index.html").read_text().count("Not written yet") == 2


def test_a_section_with_nothing_to_show_is_left_out(tmp_path):
    shown = new_code_cell("1", outputs=[nbformat.v4.new_output("stream", text="Something")])
    empty, full = (new_markdown_cell(f"## {name}", metadata={"tags": ["if-output"]}) for name in ("Empty", "Full"))
    record = {"scenario": "", "case": "", "checksum": "", "settings": []}
    page = report_page(new_notebook(cells=[empty, new_code_cell("pass"), full, shown]), "own", tmp_path, record)
    assert "<h2>Full" in page.replace(' id="Full"', "") and "Empty" not in page
