import csv
import io

import pandas as pd
import pytest

from evaopt.results.storage.csv import stream_csv, write_csv


def cells(table, folder):
    write_csv(pd.DataFrame(table), folder / "table.csv")
    with (folder / "table.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", ["str", object, "category"])
@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "'=1", "-"])
def test_a_name_that_looks_like_a_formula_gets_an_apostrophe(tmp_path, name, dtype):
    table = {name: pd.Series([name, None], dtype=dtype), "kw": [-1.5, 2]}
    assert cells(table, tmp_path) == [[f"'{name}", "kw"], [f"'{name}", "-1.5"], ["", "2.0"]]


@pytest.mark.parametrize("name", ["Zoë, 1", 'a "b"', "a=b", "'t Hooft", "-1.5", "-2e-3", "a\r=1", "a\n=1"])
def test_other_text_stays_one_cell_as_it_was(tmp_path, name):
    assert cells({"id": [name], "count": [-3]}, tmp_path) == [["id", "count"], [name, "-3"]]


def test_a_missing_time_stays_blank(tmp_path):
    table = {"time": pd.to_datetime(["2024-01-09", None], utc=True), "kw": [1, 2]}
    assert cells(table, tmp_path)[1:] == [["2024-01-09T00:00:00+00:00", "1"], ["", "2"]]


def test_a_stream_cannot_drive_a_terminal():
    stream_csv(pd.DataFrame({"id": ["a\x1b[2J\r", "=1"]}), stream := io.BytesIO())
    assert stream.getvalue() == b"id\na\\x1b[2J\\r\n'=1\n"
