import _thread
import os
import sqlite3
import subprocess
import sys
import threading
import zlib
from contextlib import closing
from dataclasses import replace

import pandas as pd
import pytest

import capkit
from capkit.decisions.sweep import jobs as sweep_jobs
from capkit.station import variations


def sweep(case, **keywords):
    return capkit.sweep(case, **{"workers": 0, "effort": 0.01} | keywords)


@pytest.mark.parametrize(
    ("factor", "levels", "values"),
    [
        ("trains", [2, 5], [120, 300]),
        ("headway_factor", [0.5, 2], [240, 960]),
        ("buffer_s", [0, 10], [480, 550]),
        ("border_headway_s", [0, {"W": 600}], [480, 1860]),
        ("traffic", {"few": {"A": 1}, "more": {"A": 1, "B": 2}}, [60, 180]),
        ("traffic", pd.DataFrame({"mix": ["few", "more"], "A": [1, 1], "B": [0, 2]}), [60, 180]),
        ("turnback_s", [0, 600], [480, 2640]),
        ("dwell_s", [0, 600], [480, 2640]),
        ("scheme", ["flat", "flyover"], [480, 240]),
    ],
)
def test_each_factor_has_its_effect(crossing, factor, levels, values):
    table = sweep(crossing, **{factor: levels})
    assert table.columns[0] == factor
    assert table["value"].tolist() == values
    assert (table["bound"] <= table["value"]).all()


def test_lists_multiply_and_single_values_hold_throughout(crossing):
    table = sweep(crossing, turnback_share=[0, 0.5], scheme=["flat", "flyover"], trains=4)
    assert table[["turnback_share", "scheme", "value"]].to_numpy().tolist() == [
        [0, "flat", 240],
        [0, "flyover", 240],
        [0.5, "flat", 240],
        [0.5, "flyover", 120],
    ]
    assert table["gain_low"].dropna().tolist() == [0, 1]


def test_a_failed_point_stops_nothing(crossing):
    with pytest.warns(capkit.CapkitWarning, match="3 of 4 points failed"):
        table = sweep(crossing, change=lambda c, n: c.with_traffic({"A": 6 // n}), n=[0, 2], closed_tracks=["T1", []])
    assert table["status"].tolist() == ["failed", "failed", "failed", "optimal"]
    assert "ZeroDivisionError" in table["error"][0] and "no route" in table["error"][2]


def test_no_gain_is_given_over_a_scheme_that_failed(crossing):
    with pytest.warns(capkit.CapkitWarning):
        assert sweep(crossing, scheme=["tunnel", "flat", "flyover"])["gain"].isna().all()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"headway": [1]}, 'Did you mean "headway_factor"'),
        ({"trains": []}, "no values"),
        ({"trains": [1, 2], "release": "never"}, "must be one of"),
        ({"change": lambda case: None}, "must return the changed case"),
        ({"change": lambda case, value: case, "value": [1]}, "column of the results"),
        ({"trains": range(1, 200), "buffer_s": range(200)}, "limit"),
        ({"client": "cluster"}, "Dask"),
    ],
)
def test_a_fault_of_the_call_is_raised(crossing, keywords, cause):
    with pytest.raises(capkit.InputError, match=cause):
        sweep(crossing, **keywords)


def test_an_interrupted_sweep_resumes(crossing, monkeypatch):
    solve, solved = sweep_jobs.solve, []

    def interrupted_at_the_third(job):
        solved.append(job.cases[0].trains)
        if len(solved) == 3:
            raise KeyboardInterrupt
        return solve(job)

    monkeypatch.setattr(sweep_jobs, "solve", interrupted_at_the_third)
    with pytest.warns(capkit.CapkitWarning, match="2 of 4 points left"):
        assert sweep(crossing, trains=[1, 2, 3, 4])["status"].tolist() == ["optimal"] * 2 + ["interrupted"] * 2
    resumed = sweep(crossing, trains=[1, 2, 3, 4])
    assert solved == [1, 2, 3, 3, 4]
    pd.testing.assert_frame_equal(resumed, sweep(crossing, trains=[1, 2, 3, 4], cache=False))


def test_the_cache_knows_the_case_and_the_options(crossing, tmp_path):
    def cached(case=crossing, **options):
        return sweep(case, trains=[2], **options).attrs["cached"]

    assert [cached(), cached()] == [0, 1]
    others = (crossing.with_headway_factor(1.01), replace(crossing, operating_hours=2), crossing.with_release("route"))
    assert not any(map(cached, others))
    assert not any(cached(**option) for option in ({"seed": 1}, {"effort": 0.02}, {"buffer_s": 1}, {"time_limit": 1}))
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["capkit-sweeps.sqlite"]


def test_a_spoilt_cache_costs_only_a_warning(crossing, tmp_path):
    (tmp_path / "capkit-sweeps.sqlite").write_text("not a database" * 100)
    with pytest.warns(capkit.CapkitWarning, match="without its cache"):
        assert sweep(crossing, trains=[2], cache=tmp_path)["value"].tolist() == [120]


def test_a_script_with_no_main_guard_gets_the_same_from_processes(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import capkit\n"
        "table = capkit.sweep('bdd', trains=[32, 36], change=lambda case: case, effort=0.01, workers=2, cache=False)\n"
        "print(table.to_csv(), end='')\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True, cwd=tmp_path)
    assert run.stdout == sweep("bdd", trains=[32, 36], cache=False).to_csv(lineterminator="\n")
    assert run.stderr == ""


class EndsItsWorker:
    def __reduce__(self):
        return os._exit, (1,)


def test_a_worker_that_dies_fails_its_own_point_alone(crossing):
    changes = {"dies": lambda case: replace(case, settings={"": EndsItsWorker()}), "lives": lambda case: case}
    with pytest.warns(capkit.CapkitWarning, match="1 of 2"):
        table = sweep(crossing, change=changes, workers=1)
    assert table["status"].tolist() == ["failed", "optimal"]


def test_a_dask_cluster_gives_the_same_table(crossing):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None, protocol="inproc")
    with cluster, distributed.Client(cluster) as client, pytest.warns(capkit.CapkitWarning, match="2 of 4"):
        table = sweep(crossing, trains=[2, 3], buffer_s=[0, -1], client=client, cache=False)
        pd.testing.assert_frame_equal(table, sweep(crossing, trains=[2, 3], buffer_s=[0, -1], cache=False))


def test_a_line_is_swept_too():
    line = capkit.load("line")
    line = replace(line, trains=line.trains[:3])
    table = capkit.sweep(line, top_class_share=[0, 1], workers=0)
    assert table["value"].tolist() == [capkit.line(line.with_top_class_share(share)).value for share in (0, 1)]


def test_a_sweep_of_one_point_is_a_compression():
    case = variations.with_trains(capkit.load("bdd"), 40)
    result = capkit.compress(case, effort=0.01, seed=3)
    assert sweep(case, seed=[3])[["value", "bound"]].to_numpy().tolist() == [[result.value, result.bound]]


@pytest.mark.parametrize("content", [b"", b"\x78\x9c damaged", "text", 7, zlib.compress(b"[{}]")])
def test_a_damaged_row_of_the_cache_is_made_again(crossing, tmp_path, content):
    sweep(crossing, trains=[2], cache=tmp_path)
    with closing(sqlite3.connect(tmp_path / "capkit-sweeps.sqlite")) as database, database:
        database.execute("UPDATE points SET content = ?", [content])
    tables = [sweep(crossing, trains=[2], cache=tmp_path) for _ in range(2)]
    assert [(table["value"][0], table.attrs["cached"]) for table in tables] == [(120, 0), (120, 1)]


@pytest.mark.parametrize("case", ["bdd", "line"])
def test_ctrl_c_ends_the_point_that_runs_on_a_cluster(monkeypatch, case):
    distributed = pytest.importorskip("distributed")
    solve, ended = sweep_jobs.solve, threading.Event()

    def interrupted_at_once(job, budget):
        _thread.interrupt_main()
        try:
            return solve(job, budget)
        finally:
            ended.set()

    monkeypatch.setattr(sweep_jobs, "solve", interrupted_at_once)
    cluster = distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None, protocol="inproc")
    with cluster, distributed.Client(cluster) as client:
        with pytest.warns(capkit.CapkitWarning, match="1 of 1 points left"):
            sweep(case, seed=[0], time_limit=900, client=client, cache=False)
        assert ended.wait(300), "it would have run to its limit"
        assert client.submit(abs, -1).result() == 1, "the worker lives"


@pytest.mark.skipif(os.name != "posix", reason="SIGTERM is POSIX's")
def test_the_workers_of_a_sweep_that_is_killed_end_too():
    """The worker shares the script's output, which closes only when both have ended."""
    code = (
        "import capkit, dataclasses\n"
        "class Busy:\n"
        "    def __reduce__(self):\n"
        "        return exec, ('import time; print(flush=True); time.sleep(120)',)\n"
        "busy = lambda case: dataclasses.replace(case, settings={'': Busy()})\n"
        "capkit.sweep('bdd', change=[busy], workers=1, cache=False)\n"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as script:
        assert script.stdout.readline() == b"\n"
        script.terminate()
        script.communicate(timeout=60)
