"""DataFrames and Parquet files, as the CSV text that the table reader takes."""

import io
from pathlib import Path

import pandas as pd

from evaopt.errors import InputError
from evaopt.files.source import LARGEST_BYTES, check_cells, too_large

PARQUET = b"PAR1"


def frame_as_csv(table: "pd.DataFrame | pd.Series") -> bytes:
    """The index is a column, unless it only numbers the rows."""
    frame = table.to_frame("price" if table.name is None else table.name) if isinstance(table, pd.Series) else table
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, levels)) for levels in frame.columns], axis="columns")
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None and "time" not in frame.columns:
        frame = frame.rename_axis("time")
    numbers_rows = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    repeats_columns = all(name in frame.columns for name in frame.index.names)
    text: str = frame.to_csv(index=not (numbers_rows or repeats_columns), lineterminator="\n")
    return text.encode(errors="replace")


def parquet_as_csv(path: Path, content: bytes) -> bytes:
    import pyarrow.parquet  # slow to load, and seldom needed

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        stated = file.metadata
        check_cells(path, stated.num_rows, stated.num_columns)
        if sum(stated.row_group(group).total_byte_size for group in range(stated.num_row_groups)) > LARGEST_BYTES:
            raise too_large(path)
        # In batches, since a long text that many rows share is stored only once.
        size_bytes = 0
        for batch in file.iter_batches(batch_size=1024, use_threads=False):
            if (size_bytes := size_bytes + batch.nbytes) > LARGEST_BYTES:
                raise too_large(path)
        return frame_as_csv(file.read(use_threads=False).to_pandas(use_threads=False))
    except (InputError, MemoryError):
        raise
    except Exception:  # damage surfaces as whatever Arrow, Thrift or pandas raises
        raise InputError(f"{path}: the Parquet file is damaged or cut short. Fetch it again.") from None
