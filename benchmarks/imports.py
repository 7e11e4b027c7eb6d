"""Counting a synthetic request log in the Azure LLM trace's layout. Whole processes are timed."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Ratio, side_by_side, versus

ROWS = 17_000_000
# In a process of its own, since a child's peak memory starts from its parent's.
_PEAK = (
    "import resource as r, subprocess as s, sys; "
    "s.run(sys.argv[1:], check=True, capture_output=True); "
    "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == 'darwin' else 1024))"
)


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        large, small = (
            _log(Path(folder, "large.csv"), ROWS),
            _log(Path(folder, "small.csv"), ROWS // 10),
        )

        def importing(path: Path) -> list[str]:
            return [
                sys.executable,
                "-m",
                "fairobd",
                "import",
                str(path),
                "--as",
                "workload",
                "--count",
            ]

        def output(command: list[str]) -> str:
            return subprocess.run(command, check=True, capture_output=True, text=True).stdout

        assert sum(int(row.split(",")[1]) for row in output(importing(large)).split()[1:]) == ROWS
        reading = [
            sys.executable,
            "-c",
            "import polars, sys; polars.read_csv(sys.argv[1])",
            str(large),
        ]
        ours, theirs, tenth = side_by_side(
            lambda: output(importing(large)),
            lambda: output(reading),
            lambda: output(importing(small)),
            repeats=5,
        )
        megabytes = int(output([sys.executable, "-c", _PEAK, *importing(large)])) / 1e6
    work = "Importing 17 million rows"
    yield Ratio(
        work, "Polars reading them", ours / theirs, "× the time", versus(ours, theirs), at_most=2
    )
    yield Ratio(
        work, "A tenth of them", ours / tenth, "× the time", versus(ours, tenth), at_most=11
    )
    yield Ratio(f"{work}, peak memory", "", megabytes, "MB", "", at_most=500)


def _log(path: Path, rows: int) -> Path:
    import polars as pl

    week = 7 * 86_400 * 10**6
    with path.open("wb") as file:
        for first in range(0, rows, 10**6):
            index = pl.int_range(first, min(first + 10**6, rows), dtype=pl.Int64)
            moment = (1_715_299_200 * 10**6 + index * (week // rows)).cast(pl.Datetime("us"))
            pl.select(
                TIMESTAMP=moment.dt.to_string("%Y-%m-%d %H:%M:%S%.6f+00:00"),
                ContextTokens=index * 7919 % 8000,
                GeneratedTokens=index * 31 % 300,
            ).write_csv(file, include_header=not first)
    return path
