"""`capkit new` and `capkit lab`."""

import pandas as pd
import pytest

import capkit
from capkit.cli import main
from capkit.core.resources import examples
from capkit.reporting.notebooks import find_notebook
from capkit.reporting.plan import Scenario, plan
from capkit.reporting.run import _case_record


@pytest.mark.parametrize("example", examples())
@pytest.mark.parametrize("workbook", [False, True])
def test_every_notebook_of_a_study_reads_its_copy_of_the_example(tmp_path, example, workbook):
    study = capkit.new(tmp_path / example, example=example, workbook=workbook)
    (case,) = {find_notebook(path).parameters["case"].default for path in study.glob("*.ipynb")}
    assert case == ("case.xlsx" if workbook else ".")
    assert capkit.load(study / case) == capkit.load(example)
    assert (study / "02_compression.ipynb").exists() == isinstance(capkit.load(example), capkit.Case)


def test_a_study_can_start_from_the_users_own_case(tmp_path):
    own = capkit.load("bdd").with_traffic({"XT": 3})
    assert main(["new", str(tmp_path / "study"), "--from", str(capkit.save_case(own, tmp_path / "own.xlsx"))]) == 0
    assert capkit.load(tmp_path / "study") == own


@pytest.mark.parametrize("workbook", [False, True])
def test_a_timetable_follows_its_case_from_study_to_study(tmp_path, workbook):
    booked = capkit.case_timetable("northgate").read_bytes()
    first = capkit.new(tmp_path / "first", example="northgate", workbook=workbook)
    assert capkit.case_timetable(first / "case.xlsx" if workbook else first).read_bytes() == booked
    (first / "peak.csv").write_text("my other table")
    second = capkit.new(tmp_path / "second", example=first)
    assert capkit.case_timetable(second).read_bytes() == booked and (second / "peak.csv").is_file()
    assert capkit.load(second) == capkit.load("northgate") and capkit.case_timetable("bdd") is None


def test_a_workbooks_own_timetable_is_found_and_copied(tmp_path):
    book = capkit.save_case(capkit.load("bdd"), tmp_path / "own.xlsx")
    row = {"train": "a", "type": "XT", "track": "3G", "arrival": "07:00", "departure": "07:02"}
    with pd.ExcelWriter(book, mode="a") as writer:
        pd.DataFrame([row]).to_excel(writer, sheet_name="Timetable", index=False)
    assert capkit.case_timetable(book) == book
    copy = capkit.case_timetable(capkit.new(tmp_path / "study", example=book))
    assert capkit.read_timetable(copy).arrival_s.tolist() == [7 * 3600]


def test_the_checksum_covers_every_input_but_not_where_it_lies(tmp_path):
    def checksum(case, **values):
        (run,) = plan([find_notebook("05")], {"case": case, **values}, [Scenario()])
        return _case_record(run)["checksum"]

    study = capkit.new(tmp_path / "study", example="northgate")
    (tmp_path / "other.csv").write_text("train")
    sums = [checksum(study), checksum(study, timetable=tmp_path / "other.csv"), checksum(study, max_shift_s=60)]
    assert sums[0] == checksum("northgate") == checksum(study, timetable=study / "timetable.csv")
    (study / "timetable.csv").write_text("another")
    assert len({*sums, checksum(study)}) == 4


def test_a_study_is_replaced_only_when_asked(tmp_path, capsys):
    (tmp_path / "traffic.csv").write_text("my own mix")
    (tmp_path / "notes.txt").write_text("my notes")
    assert main(["new", str(tmp_path)]) == 2
    assert "already has traffic.csv" in capsys.readouterr().err
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["my notes", "my own mix"]
    assert main(["new", str(tmp_path), "--overwrite"]) == 0
    assert capkit.load(tmp_path).trains == 198 and (tmp_path / "notes.txt").read_text() == "my notes"


def test_lab_on_a_missing_folder_says_how_to_make_it(tmp_path, capsys):
    assert main(["lab", str(tmp_path / "absent")]) == 2
    assert "capkit new" in capsys.readouterr().err
