"""Kinds of value that the study file and markets' options share: time zones and files."""

import os
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, model_validator

from evaopt.files.source import FileSource
from evaopt.files.zones import zone_advice


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone. {zone_advice(name)}") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class InputFile(BaseModel):
    """A file that a study names: a path, or `{ path, timezone, columns }`. Hand its `source` to a reader.

    The path is relative to the validation context's `folder` (the study file's), or else to the working folder.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: str = Field(min_length=1, description="The file, relative to the study file.")
    timezone: TimeZone | None = Field(
        None, description="Zone of stamps that carry none. If unset, the layout's own, or else the study's."
    )
    columns: dict[str, str] = Field(
        {}, description='The file\'s header for each of our names, such as `{ time = "Date", real_time = "Price" }`.'
    )
    _folder: Path = PrivateAttr()

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if isinstance(value, InputFile):
            return value
        table = value if isinstance(value, Mapping) else {"path": value}
        if isinstance(table.get("path"), os.PathLike):
            return {**table, "path": os.fspath(table["path"])}
        return table

    def model_post_init(self, context: Any, /) -> None:
        self._folder = (context or {}).get("folder") or Path.cwd()

    @property
    def source(self) -> FileSource:
        path = self._folder / os.path.expanduser(self.path)  # noqa: PTH111 (Path's raises on names like "~$a.xlsx")
        return FileSource(path.parent.resolve() / path.name, self.timezone, self.columns)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


InputFiles = Annotated[tuple[InputFile, ...], BeforeValidator(_as_list)]
