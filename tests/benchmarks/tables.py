"""The benchmark's output."""

RUN_HEADS = ("case", "run", "seconds", "peak GiB", "profit", "gap", "outcome")
TARGET_HEADS = ("case", "target", "measured", "verdict")


def run_cells(row):
    def cell(key, form):
        return format(row[key], form) if key in row else ""

    name = row["run"] + (f" ({row['method']})" if row["run"] == "evaopt auto" and "method" in row else "")
    seconds = ("over " if row["outcome"].endswith("limit") else "") + cell("seconds", ".1f")
    figures = cell("peak_gib", ".2f"), cell("objective", ",.2f"), cell("gap", ".2%")
    return row["case"], name, seconds, *figures, row["outcome"]


def progress_line(row):
    line = ", ".join(f"{head}: {cell}" for head, cell in zip(RUN_HEADS, run_cells(row), strict=True) if cell)
    return line + (f"\n    {row['error'].splitlines()[-1]}" if "error" in row else "")


def markdown(heads, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heads, ["---"] * len(heads), *rows))
