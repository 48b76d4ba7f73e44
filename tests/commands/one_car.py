"""A study small enough to solve in the head.

One car wants 10 kWh at up to 10 kW, in two hours that cost 100 and then 20 per MWh. Direct charging pays 1.00, and
every plan waits and pays 0.20.
"""

STUDY = """
name = "{name}"
currency = "EUR"

[horizon]
start = 2024-01-09T00:00:00
timezone = "Europe/Stockholm"
hours = 2
step_minutes = 60

[fleet]
sessions = "sessions.csv"

[prices]
files = ['{prices}']

[markets.energy]
imbalance_fee = 5
"""
PRICES = "time,day_ahead,real_time\n2024-01-09T00:00+01:00,100,100\n2024-01-09T01:00+01:00,20,20\n"
SESSIONS = "arrival,departure,energy_kwh,max_kw\n2024-01-09T00:00+01:00,2024-01-09T02:00+01:00,10,10\n"


def write_study(folder, *, name="one car", prices="prices.csv", more=""):
    (folder / "prices.csv").write_text(PRICES)
    (folder / "sessions.csv").write_text(SESSIONS)
    (folder / "study.toml").write_text(STUDY.format(name=name, prices=prices) + more, encoding="utf-8")
    return folder / "study.toml"
