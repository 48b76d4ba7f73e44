"""A file to read, with what its owner says about it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from evaopt.errors import InputError

LARGEST_BYTES = 2**30


@dataclass(frozen=True)
class FileSource:
    """`timezone` is the zone of the file's clock, and `columns` maps our names to its headers."""

    path: Path
    timezone: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: it is over {LARGEST_BYTES // 2**30} GiB, unpacked. Cut it to the days and places needed."
    )


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > LARGEST_BYTES:
            raise too_large(path)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None


def checksum(source: FileSource) -> str:
    """The SHA-256 of the file as it is stored, in hexadecimal."""
    return hashlib.sha256(read_bytes(source.path)).hexdigest()
