"""Files inside gzip and zip. Packing is told by content, never by name."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from evaopt.errors import InputError
from evaopt.files.source import LARGEST_BYTES, read_bytes, too_large

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_CHUNK_BYTES = 2**24
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def read_content(path: Path) -> bytes:
    """The file, or the one file in it. A workbook is a zip archive too, and stays as it is."""
    content = read_bytes(path)
    try:
        if content.startswith(_GZIP):
            return _gunzipped(path, content)
    except _DAMAGE:
        raise InputError(f"{path}: the gzip file is damaged or cut short. Fetch it again.") from None
    try:
        return _unzipped(path, content) if content.startswith(ZIP) else content
    except _DAMAGE:
        raise InputError(f"{path}: the zip archive or Excel workbook is damaged or locked. Fetch it again.") from None


def _gunzipped(path: Path, content: bytes) -> bytes:
    """A gzip file does not state its size, so that is counted first, keeping nothing."""
    stream = gzip.GzipFile(fileobj=io.BytesIO(content))
    while stream.read(_CHUNK_BYTES):
        if stream.tell() > LARGEST_BYTES:
            raise too_large(path)
    return gzip.decompress(content)


def _unzipped(path: Path, content: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
        raise too_large(path)
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
    ]
    if "[Content_Types].xml" in names:
        return content
    if len(names) != 1:
        raise InputError(f"{path}: this zip archive holds {len(names)} files. Unpack it, and name those to read.")
    inner = archive.read(names[0])
    return _unzipped(path, inner) if inner.startswith(ZIP) and names[0].lower().endswith(".xlsx") else inner
