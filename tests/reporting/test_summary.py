"""A report's first screen, and the summary of a run."""

import re

import browser
import pytest

import capkit
from capkit.core.brief import Brief, Figure
from capkit.reporting.index import index_page
from capkit.reporting.notebooks import notebooks_for, packaged_notebooks
from capkit.reporting.plan import Run


def test_a_summary_has_one_headline_one_next_step_and_a_figure_of_every_answer():
    pair = capkit.load("bdd").with_traffic({"XT": 1, "ST": 1})
    first, second = (capkit.compress(pair, scheme=scheme) for scheme in ("S1", "S2"))
    brief = capkit.summarise("A pair.", first, None, second).brief()
    assert brief.headline == f"A pair. {first.brief().headline}" and [*brief.advice] == [*first.brief().advice[:1]]
    assert brief.figures[0].value == {"S1": "240", "S2": "240"} and brief.figures[0].standing == "proven"
    assert set(first.sentences()[len(first.brief().figures) + 1 :]) <= set(brief.sentences()), "nothing is lost"
    assert capkit.summarise("No diagram.", advice="Draw one.").sentences() == ["No diagram.", "Draw one."]
    with pytest.raises(capkit.InputError, match="not a DataFrame"):
        capkit.summarise(first.timetable)


@pytest.mark.parametrize("notebook", [n for n in packaged_notebooks() if n.name != "what_if"], ids=lambda n: n.name)
def test_a_report_opens_with_its_answer_and_a_picture(notebook):
    title, *cells = notebook.content.cells
    opening = "\n".join(cell.source for cell in cells[: [cell.cell_type for cell in cells].index("markdown")])
    assert "\n" not in title.source and re.search(r"(?s)capkit\.summarise\(.*(capkit\.plot\.|where_tight\()", opening)
    assert not re.search(r"(?<!\S)--[a-z]", " ".join(cell.source for cell in cells if cell.cell_type == "markdown"))


def test_the_summary_of_every_report_on_a_station_prints_on_one_page(tmp_path, page):
    sentence = "A sentence as long as a headline or a next step may well be, with a station's name and its figures. "
    figures = [Figure("Trains in 18 h", "490", "found", "no more than 508")] * 6
    brief = Brief(2 * sentence, figures, advice=[sentence], reason=[sentence], detail=[sentence])
    notebooks = [notebook for notebook in notebooks_for(capkit.load("bdd")) if notebook.name != "what_if"]
    runs = [Run(notebook, {}, notebook.name, "", "", title=notebook.name, briefs=[brief]) for notebook in notebooks]
    for some in (runs, runs[:4]):
        (tmp_path / "index.html").write_text(index_page(some), encoding="utf-8")
        browser.show(page, tmp_path / "index.html")
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) == 1
