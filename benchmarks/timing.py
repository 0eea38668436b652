"""Timing and printing, shared by both environments."""

import time
from collections.abc import Callable, Sequence
from typing import Any


def best(job: Callable[[], Any], seconds: float = 3.0) -> tuple[float, Any]:
    """The shortest wall time of `job` in about `seconds` of repeats, and its result.

    Unless it is very slow, the job runs at least three times, so that compilation and other
    first-call costs drop out.
    """
    times: list[float] = []
    while not times or sum(times) < seconds or (len(times) < 3 and min(times) < 10 * seconds):
        started = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - started)
    return min(times), result


def in_turns(jobs: Sequence[Callable[[], Any]], seconds: float) -> list[float]:
    """The shortest wall time of each job. They take turns, so a slow spell hits them all."""
    rounds = [[best(job, seconds / 5)[0] for job in jobs] for _ in range(5)]
    return [min(times) for times in zip(*rounds, strict=True)]


def duration(seconds: float) -> str:
    """A time to three digits."""
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a Markdown table."""
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    print("", lines[0], "|" + "---|" * len(header), *lines[1:], sep="\n", flush=True)
