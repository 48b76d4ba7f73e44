"""ENTSO-E's XML and OCPI's JSON."""

import io
import json
import zipfile

import pandas as pd
import pytest

import evaopt
from evaopt.errors import EvaoptWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
NO_DATA = "<Acknowledgement_MarketDocument><Reason><text>No data</text></Reason></Acknowledgement_MarketDocument>"


@pytest.fixture
def convert(file):
    return lambda content, **options: evaopt.convert(file(content).path, **options)


def zipped(*texts):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for number, text in enumerate(texts):
            archive.writestr(f"part{number}", text)
    return stream.getvalue()


def tags(pairs):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in pairs.items())


def period(prices, hours=(0, 2), minutes=60, side=None, day="2024-07-15"):
    tag, more = ("imbalance_Price.amount", {"imbalance_Price.category": side}) if side else ("price.amount", {})
    points = "".join(f"<Point>{tags({'position': at, tag: price} | more)}</Point>" for at, price in prices.items())
    span = tags({"start": f"{day}T{hours[0]:02}:00Z", "end": f"{day}T{hours[1]:02}:00Z"})
    return f"<Period>{tags({'timeInterval': span, 'resolution': f'PT{minutes}M'})}{points}</Period>"


def series(periods, said=None):
    usual = {"in_Domain.mRID": "10Y1001A1001A82H", "currency_Unit.name": "EUR", "price_Measure_Unit.name": "MWH"}
    return f"<TimeSeries>{tags(usual | {'curveType': 'A03'} | (said or {}))}{periods}</TimeSeries>"


def document(*parts, kind="A44"):
    root = "Publication_MarketDocument"
    return f'<?xml version="1.0" encoding="utf-8"?>\n<{root} xmlns="urn:x"><type>{kind}</type>{"".join(parts)}</{root}>'


def prices(table, name="day_ahead"):
    return table.set_index(table["time"].dt.strftime("%H:%M"))[name].dropna().to_dict()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_position_left_out_repeats_only_in_a03(convert, encoding):
    curve = period({1: 5, 3: -2.125}, (0, 4)) + period({1: 9}, (6, 7))
    repeated = convert(document(series(curve)).encode(encoding), location="DE-LU")
    assert prices(repeated) == {"00:00": 5, "01:00": 5, "02:00": -2.125, "03:00": -2.125, "06:00": 9}
    assert prices(convert(document(series(curve, {"curveType": "A01"})))) == {"00:00": 5, "02:00": -2.125, "06:00": 9}


def test_auctions_are_kept_apart(convert):
    text = document(
        series(period({1: 70}, (0, 3)), {SEQUENCE: 2}),
        series(period({1: 80}, (0, 3)), {SEQUENCE: 1, "contract_MarketAgreement.type": "A07"}),
        series(period({1: 1}, (0, 1)), {SEQUENCE: 1}),
        series(period({1: 2}, (1, 2))),
    )
    with pytest.warns(EvaoptWarning, match="Kept apart from it: day_ahead_sequence_2"):
        table = convert(text)
    assert prices(table) == {"00:00": 1, "01:00": 2}
    assert list(table["day_ahead_sequence_2"]) == [70] * 3
    assert list(table["intraday_sequence_1"]) == [80] * 3
    with pytest.warns(EvaoptWarning):
        assert list(convert(text, columns={"day_ahead": "day_ahead_sequence_2"})["day_ahead"]) == [70] * 3


@pytest.mark.parametrize(("day", "other", "expected"), [("2024-07-15", 15, [1]), ("2025-11-15", 60, [2] * 8)])
def test_resolutions_side_by_side_are_kept_apart(convert, day, other, expected):
    text = document(series(period({1: 1}, (0, 1), day=day)), series(period({1: 2}, minutes=15, day=day)))
    with pytest.warns(EvaoptWarning, match=f"day_ahead_{other}min"):
        assert list(convert(text)["day_ahead"].dropna()) == expected


def test_an_archive_with_a_change_of_step_a_repeat_and_an_empty_answer(convert):
    hourly, halves = document(series(period({1: 1}, (0, 1)))), document(series(period({1: 2, 2: 3}, (1, 2), 30)))
    with pytest.warns(EvaoptWarning, match="part2.*No data"):
        assert prices(convert(zipped(hourly, halves, NO_DATA, hourly))) == {"00:00": 1, "01:00": 2, "01:30": 3}


def test_zones_and_currencies_are_not_joined(convert):
    polish = {"in_Domain.mRID": "10YPL-AREA-----S"}
    in_zloty = series(period({1: 8}), polish | {"currency_Unit.name": "PLN"})
    text = document(series(period({1: 1})), series(period({1: 2}), polish), in_zloty)
    assert list(convert(text, location="DE-LU")["day_ahead"]) == [1, 1]
    assert list(convert(text, location="PL", where={"unit": "PLN/MWH"})["day_ahead"]) == [8, 8]
    for location, message in ((None, "DE-LU, PL"), ("PL", "EUR and PLN")):
        with pytest.raises(InputError, match=message):
            convert(text, location=location)


def test_imbalance_is_real_time_where_its_sides_agree(convert):
    long = series(period({1: 10}, side="A04"))
    single = convert(document(long, series(period({1: "10.0"}, side="A05")), kind="A85"))
    assert single.drop(columns="time").to_dict("list") == {"real_time": [10, 10]}
    with pytest.warns(EvaoptWarning, match="differ in 1 "):
        dual = convert(document(long, series(period({1: 10, 2: 30}, side="A05")), kind="A85"))
    assert prices(dual, "real_time") == {"00:00": 10}
    assert prices(dual, "imbalance_short") == {"00:00": 10, "01:00": 30}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NO_DATA, "no prices.*No data"),
        (document(series(period({1: 1})), kind="A25"), "type is 'A25'"),
        (document(series(period({3: 1}))), "position 3 is outside"),
        (document(series(period({1: 1}), {"curveType": "A05"})), "curve type"),
        (document(series(period({1: 1})))[:-9], "cut short"),
        (document(series(period({1: 1})), series(period({1: 2}))), "already gives"),
        (document(series(period({1: "&a;"}))).replace("\n", '<!DOCTYPE x [<!ENTITY a "1">]>'), "DOCTYPE"),
        (document(series(period({1: 1}))).replace("<end>2024", "<end>9024"), "over 2,000 prices"),
    ],
    ids=range(8),
)
def test_unreadable_documents(convert, monkeypatch, text, message):
    monkeypatch.setattr("evaopt.files.formats.entsoe._MOST_ROWS", 2000)
    with pytest.raises(InputError, match=message):
        convert(text)


def record(name="a", keys=("start_date_time", "end_date_time", "total_energy"), kwh=7.5, **more):
    stay = dict(zip(keys, ("2024-07-15T08:00:00", "2024-07-15T12:00:00Z", kwh), strict=True))
    periods = [{"start_date_time": "2024-07-15T08:00:00Z", "dimensions": [{"type": "ENERGY", "volume": 1}]}]
    return {"id": name, **stay, "charging_periods": periods, "last_updated": "2024-07-15T13:00:00Z", **more}


@pytest.mark.parametrize(
    "keys",
    [
        ("start_date_time", "end_date_time", "total_energy"),
        ("start_date_time", "stop_date_time", "total_energy"),
        ("start_date_time", "end_date_time", "kwh"),
        ("start_datetime", "end_datetime", "kwh"),
    ],
)
@pytest.mark.parametrize(
    "wrap", [dict, lambda one: [one], lambda one: {"data": one, "status_code": 1000}, lambda one: [{"data": [one]}]]
)
def test_ocpi_is_in_utc_in_every_version_and_wrapping(convert, keys, wrap):
    table = convert(json.dumps(wrap(record(keys=keys))), max_kw=11, timezone="Asia/Tokyo")
    stay = ["a", pd.Timestamp("2024-07-15 08:00Z"), pd.Timestamp("2024-07-15 12:00Z"), 7.5]
    assert table[["id", "arrival", "departure", "energy_kwh"]].to_numpy().tolist() == [stay]


@pytest.mark.parametrize("store", [json.dumps, lambda records: zipped(*map(json.dumps, records))])
def test_each_ocpi_stay_counts_once(convert, store):
    records = [
        record("wrong"),
        record("wrong-C", credit=True, credit_reference_id="wrong"),
        record("right", ("start_date_time", "stop_date_time", "total_energy"), 6),
        record("updated", kwh=4, status="COMPLETED"),
        record("updated", kwh=1, status="ACTIVE", last_updated="2024-07-15T09:00:00Z"),
        record("void", status="INVALID"),
    ]
    with pytest.warns(EvaoptWarning, match="dropped 4 of 6"):
        table = convert(store(records), max_kw=11)
    assert table.set_index("id")["energy_kwh"].to_dict() == {"right": 6, "updated": 4}
