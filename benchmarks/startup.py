"""The time to import xlmort, in fresh interpreters."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import Row, duration, timed


def _seconds(code: str) -> float:
    return timed(lambda: subprocess.run([sys.executable, "-c", code], check=True), 7)[0]


def run() -> Iterator[Row]:
    peer = _seconds("import numpy, pandas")
    for code, limit in (("import xlmort", 1.2), ("import xlmort; xlmort.fit; xlmort.price", None)):
        ours = _seconds(code)
        target, met = (f"{limit}x", ours <= limit * peer) if limit else ("", None)
        ratio = f"{ours / peer:.2f}x the time"
        yield Row(f"`{code}`", "`import numpy, pandas`", duration(ours), duration(peer), ratio, target, met)
