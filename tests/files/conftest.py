from pathlib import Path

import pytest

from evaopt.files.source import FileSource


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes, and gives it as a source."""

    def write(content, **options):
        path = tmp_path / "input.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return FileSource(path, **options)

    return write


@pytest.fixture
def public_data():
    folder = Path(__file__).resolve().parents[2].parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data files are not here")
    return folder
