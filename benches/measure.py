"""What every benchmark needs: whole-process timing, peak memory and the machine's description."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
CACHECAST = PROJECT / os.environ.get("CACHECAST", "target/release/cachecast")
# CI divides every input by this, to check only that the scripts run.
SHRINK = int(os.environ.get("SHRINK", "1"))


@dataclass(frozen=True)
class Run:
    """One run of a program, from its start to its exit."""

    wall_s: float
    cpu_s: float
    peak_bytes: int
    stdout: str


def require(program: str | Path, remedy: str) -> None:
    """Stops before any long work if `program` is missing."""
    if shutil.which(program) is None:
        sys.exit(f"{program} is missing; {remedy}")


def run(command: Sequence[str | Path]) -> Run:
    """Times `command`, which must succeed. Linux never reports a peak below this script's own."""
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        began_s = time.perf_counter()
        process = subprocess.Popen(command, stdout=stdout, stderr=stderr)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began_s
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode != 0:
            sys.exit(f"{command[0]} failed:\n{stderr.read().decode(errors='replace')}")
        cpu_s = usage.ru_utime + usage.ru_stime
        return Run(wall_s, cpu_s, usage.ru_maxrss * 1024, stdout.read().decode())


def best_of(
    times: int,
    command: Sequence[str | Path],
    prepare: Callable[[], object] = lambda: None,
) -> Run:
    """The fastest of some runs, each after an untimed `prepare`."""
    runs = []
    for _ in range(times):
        prepare()
        runs.append(run(command))
    return min(runs, key=lambda one: one.wall_s)


def machine() -> str:
    """Processor, usable cores, memory and system, in one line."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (
        line.partition(":")[2].strip()
        for line in lines
        if line.startswith("model name")
    )
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    cores = len(os.sched_getaffinity(0))
    model = next(models, platform.machine())
    return f"{model}, {cores} cores, {memory_gib:.0f} GiB, {platform.system()}"


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints a Markdown table."""
    for row in [headings, ["---"] * len(headings), *rows]:
        print(f"| {' | '.join(row)} |")
