"""The whole process of `riskjax frontier`, against a script that solves skfolio's frontier on the same prices."""

import gzip
import os
import statistics
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

from experiments.benchmarks.timing import duration, once, table

RUNS = 3


def run(data: Path) -> None:
    lines = gzip.decompress((resources.files("riskjax.data") / "samples/stocks.csv.gz").read_bytes()).splitlines(True)
    with tempfile.TemporaryDirectory() as folder:
        older, newer = Path(folder, "older.csv"), Path(folder, "newer.csv")
        older.write_bytes(b"".join(lines[:-5]))
        newer.write_bytes(b"".join(lines))

        def seconds(*command: object, cache: int = 0) -> float:
            settings = {**os.environ, "RISKJAX_CACHE": f"{folder}/cache{cache}"}
            command = (sys.executable, *map(str, command))
            return once(lambda: subprocess.run(command, env=settings, check=True, capture_output=True))[1]

        def ours(prices: Path | str) -> float:
            return statistics.median(seconds("-m", "riskjax", "frontier", prices, cache=run) for run in range(RUNS))

        theirs = statistics.median(seconds(Path(__file__).with_name("skfolio_script.py"), newer) for _ in range(RUNS))
        cases = {"first run": older, "second run": older, "with a week more": newer, "`sample:stocks`": "sample:stocks"}
        times = {name: ours(prices) for name, prices in cases.items()}
    rows = [[name, duration(time), duration(theirs), f"{theirs / time:.1f}×"] for name, time in times.items()]
    table("Whole process", ["", "`riskjax frontier`", "skfolio script", "ratio"], rows)
