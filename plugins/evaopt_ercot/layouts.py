"""ERCOT's price reports. They count hours by their end, in Central time, and flag the repeated autumn hour."""

from evaopt.api import Layout

_CENTRAL = "America/Chicago"
_REPEATED = {"repeated": ("Repeated Hour Flag", "DSTFlag")}

LAYOUTS = (
    Layout(
        name="ERCOT day-ahead ancillary prices",
        kind="prices",
        columns={"date": "Delivery Date", "hour_ending": "Hour Ending", "reg_up": "REGUP", "reg_down": "REGDN"},
        optional={**_REPEATED, "rrs": "RRS", "non_spin": "NSPIN", "ecrs": "ECRS"},
        timezone=_CENTRAL,
        day_first=False,
    ),
    Layout(
        name="ERCOT day-ahead settlement point prices",
        kind="prices",
        columns={
            "date": "Delivery Date",
            "hour_ending": "Hour Ending",
            "location": "Settlement Point",
            "day_ahead": "Settlement Point Price",
        },
        optional=_REPEATED,
        timezone=_CENTRAL,
        day_first=False,
    ),
    Layout(
        name="ERCOT real-time settlement point prices",
        kind="prices",
        columns={
            "date": "Delivery Date",
            "hour_ending": "Delivery Hour",
            "quarter": "Delivery Interval",
            "location": "Settlement Point Name",
            "real_time": "Settlement Point Price",
        },
        optional=_REPEATED,
        # A load zone is listed a second time under the same name, with an energy-weighted price.
        skip_rows={"Settlement Point Type": ("LZEW", "LZ_DCEW")},
        timezone=_CENTRAL,
        day_first=False,
    ),
)
