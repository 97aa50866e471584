"""How every benchmark measures and reports."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax

import riskjax as rj


class Timing(NamedTuple):
    result: Any
    first: float
    """Seconds of the first call, compiling included."""
    seconds: float
    """The median of the later calls."""


def once(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - start


def timed(function: Callable[[], Any], budget: float = 2.0) -> Timing:
    """Call once to warm up, then for about `budget` seconds and at least three times."""
    result, first = once(function)
    runs: list[float] = []
    while len(runs) < 3 or (sum(runs) < budget and len(runs) < 2000):
        runs.append(once(function)[1])
    return Timing(result, first, statistics.median(runs))


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that compile time and peak memory are the function's own."""
    quiet = ("ignore", rj.RiskjaxWarning)  # Remarks on the data would break up the tables.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), warnings.simplefilter, quiet) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes() -> float:
    """This process's peak resident memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def duration(seconds: float) -> str:
    unit, size = next(((unit, size) for unit, size in [("s", 1), ("ms", 1e-3)] if seconds >= size), ("µs", 1e-6))
    return f"{float(f'{seconds / size:.3g}'):,g} {unit}"


def table(title: str, header: list[str], rows: list[list[Any]]) -> None:
    """Print a Markdown table, ready for the docs."""
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)
