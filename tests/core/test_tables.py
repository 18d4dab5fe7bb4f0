import pandas as pd

import capkit


def test_a_table_has_headings_in_words_and_keeps_names_as_text():
    columns = {"train": ["<b>007</b>", "1200"], "period_s": [64800, 0.125], "utilisation": [0.5, None]}
    shown = capkit.plot.table(pd.DataFrame(columns).set_index("train"))
    assert shown.text.to_dict("list") == {
        "Train": ["<b>007</b>", "1200"],
        "Period (s)": ["64,800", "0.12"],
        "Utilisation": ["50.0%", ""],
    }
    assert "&lt;b&gt;007" in shown._repr_html_()


def test_times_are_written_as_answers_write_them_and_no_column_is_lost():
    columns = {"time_s": [25500], "moved": [2], "moved_s": [490], "ok": [True]}
    assert capkit.plot.table(pd.DataFrame(columns)).text.to_dict("records") == [
        {"Time": "07:05", "Moved": "2", "Moved time": "8 min 10 s", "Ok": "yes"}
    ]
