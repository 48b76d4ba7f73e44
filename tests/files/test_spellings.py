"""One table, written in many ways, reads back the same. Damaged in many ways, it is read or refused, never a crash."""

import csv
import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import evaopt

pytestmark = pytest.mark.filterwarnings("ignore::evaopt.EvaoptWarning")
seeded = settings(derandomize=True, deadline=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck))

DAYS = [
    ("Europe/Stockholm", "2024-10-26"),
    ("Europe/Stockholm", "2024-03-30"),
    ("America/Chicago", "2023-11-04"),
    ("America/Chicago", "2024-03-09"),
    ("UTC", "2024-07-15"),
]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y"]
PRICE_UNITS = {"(EUR/MWh)": 1, "[€/kWh]": 1e3, "öre/kWh": 10, "ct per kWh": 10, "$/MWh": 1, "": 1}


def time_columns(style, starts, step, date):
    ends = starts + step
    clock_ends = starts.tz_localize(None) + step
    day, clock = starts.strftime(date), starts.strftime("%H:%M")
    return {
        "offset": {"timestamp": [each.isoformat() for each in starts]},
        "utc": {"Start time (UTC)": starts.tz_convert("UTC").strftime(f"{date} %H:%M")},
        "unix": {"time": [str(int(each.timestamp())) for each in starts]},
        "local": {"Date Time": day + " " + clock},
        "two columns": {"Date": day, "Time": starts.strftime("%I:%M %p")},
        "range": {"MTU": day + " " + clock + " - " + clock_ends.strftime(f"{date} %H:%M")},
        "clock range": {"Delivery day": day, "Hours": clock + "-" + clock_ends.strftime("%H:%M")},
        "start and end": {"Date": day, "From": clock, "To": clock_ends.strftime("%H:%M")},
        "end": {"Interval Ending": [each.isoformat() for each in ends]},
        "hour ending": {"Date": day, "HE": (starts.hour + 1).astype(str)}
        | ({"Quarter": (starts.minute // 15 + 1).astype(str)} if step.seconds < 3600 else {}),
        "period": {"Date": day, "Period": ((starts - starts.normalize()) // step + 1).astype(str)},
    }[style]


STYLES = ["offset", "utc", "unix", "local", "two columns", "range", "clock range", "start and end", "end"]
STYLES += ["hour ending", "period"]


def stored(draw, columns, numbers):
    """The bytes of a file with these columns of text, of which `numbers` may get decimal commas."""
    spell = draw(st.sampled_from([str, str.upper, lambda header: f" {header} "]))
    headers, rows = [spell(header) for header in columns], [list(row) for row in zip(*columns.values(), strict=True)]
    form = draw(st.sampled_from([",", ";", "\t", "json", "xlsx", "parquet"]))
    if form == "json":
        content = json.dumps({"rows": [dict(zip(headers, row, strict=True)) for row in rows]}).encode()
    elif form == "parquet":
        content = pd.DataFrame(rows, columns=headers).to_parquet()
    else:
        if form != "," and draw(st.booleans()):
            rows = [[c.replace(".", ",") if h in numbers else c for h, c in zip(columns, r, strict=True)] for r in rows]
        title = draw(st.sampled_from([[], [["Report"], []], [["Created", "2024-12-01 10:00"], ["Time", "local"]]]))
        footer = draw(st.sampled_from([[], [[], ["Source: made up"]], [["Total", *["7"] * (len(headers) - 1)]]]))
        content = as_sheet([*title, headers, *rows[:3], [], *rows[3:], *footer], form, draw)
    packing = draw(st.sampled_from(["none", "gzip", "zip"]))
    if packing == "zip":
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            archive.writestr("folder/table", content)
        return stream.getvalue()
    return gzip.compress(content) if packing == "gzip" else content


def as_sheet(lines, form, draw):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(line)
        book.save(stream := io.BytesIO())
        return stream.getvalue()
    csv.writer(text := io.StringIO(), delimiter=form, quoting=draw(st.sampled_from([0, 1]))).writerows(lines)
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@st.composite
def price_files(draw):
    zone, first_day = draw(st.sampled_from(DAYS))
    step = pd.Timedelta(minutes=draw(st.sampled_from([15, 60])))
    first = pd.Timestamp(first_day, tz=zone)
    starts = pd.date_range(first, first + pd.DateOffset(days=3), freq=step, inclusive="left")
    prices = np.random.default_rng(draw(st.integers(0, 99))).integers(-5000, 300_000, len(starts)) / 100
    prices[[5, 9]] = np.nan
    unit, hole = draw(st.sampled_from(list(PRICE_UNITS))), draw(st.sampled_from(["", "n/e", "NA", "-"]))
    texts = [hole if np.isnan(price) else f"{price / PRICE_UNITS[unit]:.5f}" for price in prices]
    name = draw(st.sampled_from(["Price", "Day-ahead price", "SE3", "Spot price SE3"]))
    numbers = {f"{name} {unit}": texts} | ({f"{name.replace('3', '4')} {unit}": texts[::-1]} if "SE3" in name else {})
    columns = time_columns(draw(st.sampled_from(STYLES)), starts, step, draw(st.sampled_from(DATES))) | numbers
    if draw(st.booleans()):
        columns = {header: list(cells)[::-1] for header, cells in columns.items()}
    return stored(draw, columns, numbers), zone, pd.Series(prices, starts.tz_convert("UTC")).dropna()


@st.composite
def session_files(draw):
    random = np.random.default_rng(draw(st.integers(0, 99)))
    arrivals = pd.Timestamp("2024-07-15", tz="Europe/Oslo") + pd.to_timedelta(random.integers(0, 9000, 12), "min")
    minutes, kwh = random.integers(30, 1200, 12), random.integers(1, 500, 12) / 100
    departures, date = arrivals + pd.to_timedelta(minutes, "min"), draw(st.sampled_from(DATES))
    came, left = (times.strftime(f"{date} %H:%M") for times in (arrivals, departures))
    times = [
        {"Plug in": came, "Plug out": left},
        {"session_start": came, "Duration (min)": minutes.astype(str)},
        {"StartUTC": arrivals.tz_convert("UTC").strftime("%Y-%m-%d %H:%M"), "EndUTC": list(map(str, departures))},
        {"Start Date": arrivals.strftime(date), "Start Time": arrivals.strftime("%H:%M")}
        | {"End Date": departures.strftime(date), "End Time": departures.strftime("%H:%M")},
    ]
    energy, per_kwh = draw(st.sampled_from([("Energy (Wh)", 1e3), ("kWh", 1), ("Energy delivered [MWh]", 1e-3)]))
    power, per_kw = draw(st.sampled_from([("Max power (W)", 1e3), ("max_kw", 1), ("Power [MW]", 1e-3)]))
    numbers = {energy: [f"{each * per_kwh:.5f}" for each in kwh], power: [f"{11 * per_kw:.4f}"] * 12}
    expected = {"arrival": list(arrivals), "departure": list(departures), "energy_kwh": pytest.approx(list(kwh))}
    return stored(draw, draw(st.sampled_from(times)) | numbers, numbers), expected | {
        "max_kw": pytest.approx([11] * 12)
    }


@settings(seeded, max_examples=150)
@given(price_files())
def test_prices_read_back_equal(tmp_path, written):
    content, zone, prices = written
    (tmp_path / "file").write_bytes(content)
    table = evaopt.convert(tmp_path / "file", timezone=zone, location="SE3")
    assert list(table) in (["time", "price"], ["time", "day_ahead"])
    assert list(table["time"]) == list(prices.index)
    assert list(table.iloc[:, 1]) == pytest.approx(list(prices))


@settings(seeded, max_examples=80)
@given(session_files())
def test_sessions_read_back_equal(tmp_path, written):
    content, expected = written
    (tmp_path / "file").write_bytes(content)
    assert evaopt.convert(tmp_path / "file", timezone="Europe/Oslo").to_dict("list") == expected


SCRAPS = [b"", b'"', b";", b",", b"\n", b"\0", b"\xff", b"-", b":", b"9" * 30, b"1e999", b"[", b"{", b"24", b"\xd9\xa3"]


@settings(seeded, max_examples=200)
@given(
    st.one_of(price_files(), session_files()),
    st.lists(st.tuples(st.integers(0, 600), st.integers(0, 12), st.sampled_from(SCRAPS)), min_size=1, max_size=4),
)
def test_a_damaged_file_is_a_sound_table_or_bad_input(tmp_path, written, damage):
    content = written[0]
    for place, length, scrap in damage:
        content = content[:place] + scrap + content[place + length :]
    (tmp_path / "file").write_bytes(content)
    try:
        table = evaopt.convert(tmp_path / "file", timezone="Europe/Oslo", location="SE3")
    except evaopt.InputError as error:
        assert str(tmp_path / "file") in str(error)
        return
    assert not np.isinf(table.select_dtypes("number")).any(axis=None)
    if "time" in table:
        assert table["time"].is_monotonic_increasing
    else:
        assert (table["departure"] > table["arrival"]).all()
