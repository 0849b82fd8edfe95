"""Timing, and the row that each benchmark reports."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import xlmort as xm

SHARED = Path(__file__).resolve().parents[2] / "shared"


@cache
def japan() -> xm.MortalityData:
    """Japanese males, from the Japanese Mortality Database."""
    folder = SHARED / "data" / "japan"
    return xm.read_mortality(
        deaths=folder / "JMD_00_Deaths_1x1.txt", exposures=folder / "JMD_00_Exposures_1x1.txt", sex="male"
    )


@dataclass(frozen=True)
class Row:
    """One comparison. `met` is None where there is no target."""

    work: str
    against: str
    ours: str
    peer: str
    result: str
    target: str = ""
    met: bool | None = None


def timed(function: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The least wall time of several calls, and the last call's result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def speedup(work: str, against: str, ours: float, peer: float, target: float | None = None) -> Row:
    """How many times faster than the peer."""
    ratio = peer / ours
    result = f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"
    if target is None:
        return Row(work, against, duration(ours), duration(peer), result)
    return Row(work, against, duration(ours), duration(peer), result, f"{target:,g}x", ratio >= target)


def within(work: str, value: float, limit: float, unit: str) -> Row:
    """A figure that must stay under a limit."""
    return Row(work, "", f"{value:.3g} {unit}", "", "", f"under {limit:g} {unit}", value < limit)


def scaling(work: str, small: float, large: float) -> Row:
    """The time at ten times the size, over the time at the base size. A fifth is allowed for noise."""
    ratio = large / small
    return Row(
        f"{work}, ten times the size",
        "the base size",
        duration(large),
        duration(small),
        f"{ratio:.3g}x the time",
        "about 10x",
        ratio <= 12,
    )


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh interpreter that runs `code`, imports included. Linux only."""
    report = "\nprint(next(line for line in open('/proc/self/status') if line.startswith('VmHWM')).split()[1])"
    output = subprocess.run([sys.executable, "-c", code + report], capture_output=True, text=True, check=True).stdout
    return int(output.split()[-1]) / 1024
