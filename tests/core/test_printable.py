"""Labels of every script stay as they are, and stay text."""

import csv

import numpy as np
import pandas as pd
import pytest

import fastmldfm as fm
from fastmldfm.core.errors import printable
from fastmldfm.reporting.export import write_factors, write_table

ORDINARY = [
    "New\xa0York",
    "東京\u3000都",
    "1\u202f000\u2009km",
    "کشور\u200cها",
    "क्\u200dष",
    "ไทย\u200bลาว",
    "Öster\xadreich",
    "שלום\u200f",
    "\U000323b0",
]


@pytest.mark.parametrize("label", ORDINARY)
def test_spaces_and_joiners_of_any_script_stay(label):
    assert printable(label) == label


@pytest.mark.parametrize("character", "\x1b\n\r\t\0\x9b\u2028\u202e\u2066\ud800\uffff", ids=ascii)
def test_what_could_steer_a_terminal_is_spelled_out(character):
    assert printable(f"a{character}\xa0") == f"a{ascii(character)[1:-1]}\xa0"


def test_they_stay_in_summaries_reports_and_tables(case, tmp_path):
    names = dict(zip("ABC", ORDINARY[:3], strict=True))
    result = fm.fit(case.frame, case.groups.map(names))
    fm.report(result, tmp_path / "r.html")
    write_factors(result, tmp_path / "r.csv")
    for text in (fm.summary(result), *(x.read_text("utf-8") for x in tmp_path.iterdir())):
        assert all(name in text for name in names.values())


def test_a_table_keeps_its_numbers_and_runs_no_formula(tmp_path):
    index = pd.MultiIndex.from_product([[pd.Timestamp("2020-01-01")], ["=1+1", "é"]])
    table = pd.DataFrame(
        {("@x", 0.05): [-1 / 3, np.nan], ("y", "n"): [-1, 2], ("z", "z"): [" -a", None]},
        index.rename(["time", "+series"]),
    )
    write_table(table, tmp_path / "t.csv")
    text = (tmp_path / "t.csv").read_text("utf-8")
    assert list(csv.reader(text.splitlines())) == [
        ["\ufefftime", "'+series", "'@x_0.05", "y_n", "z_z"],
        ["2020-01-01", "'=1+1", repr(-1 / 3), "-1", "' -a"],
        ["2020-01-01", "é", "", "2", ""],
    ]
