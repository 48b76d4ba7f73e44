"""A backtest's finished days, kept beside its result file as lines of JSON until the run is complete."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from evaopt.errors import EvaoptError, InputError, warn
from evaopt.operation.records import DayRecord
from evaopt.results.storage.output import PathLike, check_output, replacing

_HEADING = b"evaopt backtest progress "


class Journal:
    """`key` stands for everything that the days depend on."""

    def __init__(self, out: PathLike, key: str) -> None:
        self.path = Path(f"{os.fspath(out)}.progress")
        self._heading = _HEADING + key.encode()
        self._lines = [self._heading]
        self._is_open = False
        check_output(self.path)

    def read(self) -> list[DayRecord]:
        if not self.path.exists():
            return []
        heading, *lines = self.path.read_bytes().split(b"\n")
        if not heading.startswith(_HEADING):
            raise InputError(f"{self.path}: a backtest keeps its progress there. Move that file, or change --out.")
        if heading != self._heading:
            warn(f"{self.path.name} is from another study, other inputs or other settings, so the run starts afresh.")
            return []
        records = []
        with suppress(ValueError, KeyError, TypeError):  # a crash may have cut the last line short
            for line in lines:
                records.append(DayRecord.from_plain(json.loads(line)))
                self._lines.append(line)
        return records

    def add(self, record: DayRecord) -> None:
        if not self._is_open:
            with replacing(self.path) as file:
                file.writelines(line + b"\n" for line in self._lines)
            self._is_open = True
        try:
            with self.path.open("a", encoding="ascii") as text:
                text.write(json.dumps(asdict(record), default=lambda array: array.tolist()) + "\n")
        except OSError as error:
            raise EvaoptError(f"{self.path}: writing failed ({error.strerror}). The earlier days are kept.") from error

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
