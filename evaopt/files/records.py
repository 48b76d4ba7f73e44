"""JSON that lists records, as the text that its rows would have in a CSV file."""

import json
from pathlib import Path

from evaopt.errors import InputError


def read_records(path: Path, text: str) -> list[list[str]]:
    """A row of headers, and one for each record. The list is the whole file, or the one list of records at its top."""
    try:
        whole = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this looks like JSON, but is damaged or cut short ({error}).") from None
    lists = [
        each
        for each in (whole.values() if isinstance(whole, dict) else [whole])
        if isinstance(each, list) and each and all(isinstance(record, dict) for record in each)
    ]
    if len(lists) != 1:
        raise InputError(f"{path}: this JSON has {len(lists)} lists of records, and needs one. Save the table as CSV.")
    headers = list(dict.fromkeys(key for record in lists[0] for key in record))
    return [headers, *([_as_text(record.get(key)) for key in headers] for record in lists[0])]


def _as_text(value: object) -> str:
    return "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)
