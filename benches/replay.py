#!/usr/bin/env python3
"""Times `cachecast replay` beside libCacheSim, whole processes on one thread."""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from statistics import median

from measure import CACHECAST, SHRINK, machine, print_table, require, run

PEER = Path(__file__).with_name("peer.py")
REQUESTS, DOCUMENTS = 10_000_000 // SHRINK, 2_000_000 // SHRINK
TRAFFIC = f"--requests {REQUESTS} --documents {DOCUMENTS}"
FULL_MODEL = "--network 50ms,8Mbit/s --consistency alex:0.2"
OTHERS = "clock,size,lfu,lfuda,gdsf,slru,2q,arc,lirs,s3fifo,wtinylfu,lhd,random,belady"

Command = list[str | Path]


def ours(trace: Path, flags: str, threads: int = 1) -> Command:
    return [CACHECAST, "replay", trace, *f"{flags} --threads {threads} --json".split()]


def race(name: str, our: Command, their: Command, rounds: int) -> None:
    """The two take turns, so that a slow stretch of the machine falls on both."""
    rounds = rounds if SHRINK == 1 else 1
    times = [(run(our).wall_s, run(their).wall_s) for _ in range(rounds)]
    ratios = [their_s / our_s for our_s, their_s in times]
    seconds = [f"{median(column):.2f}" for column in zip(*times, strict=True)]
    spread = f"{min(ratios):.1f} to {max(ratios):.1f}" if rounds > 1 else ""
    cells = [name, *seconds, f"{median(ratios):.2f}", spread]
    print(f"| {' | '.join(cells)} |", flush=True)


def compare(folder: Path, others: list[str]) -> None:
    file, trace = folder / "file.oracleGeneral", folder / "trace"
    run([CACHECAST, "generate", *TRAFFIC.split(), "--oracle", file])
    stamped = f"{TRAFFIC} --change-every 6h --trace".split()
    run([CACHECAST, "generate", *stamped, trace])
    total = json.loads(run(ours(file, "--size inf")).stdout)["distinct_bytes"]
    one = str(total // 10)
    four = ",".join(str(total * percent // 100) for percent in (1, 5, 10, 25))

    def peer(policies: str, sizes: str) -> Command:
        return [sys.executable, PEER, file, policies, sizes]

    def bare(policies: str, sizes: str, threads: int = 1) -> Command:
        return ours(file, f"--policy {policies} --size {sizes} --network none", threads)

    print_table(["Run", "cachecast s", "libCacheSim s", "Ratio", "Range"], [])
    race("one LRU", bare("lru", one), peer("lru", one), 15)
    sweep = bare("lru,fifo,sieve", four)
    race("LRU, FIFO, Sieve at four sizes", sweep, peer("lru,fifo,sieve", four), 5)
    race("that on two threads, against one", bare("lru,fifo,sieve", four, 2), sweep, 15)
    full = ours(trace, f"--size {four} {FULL_MODEL}")
    race("the full model, against bare LRU", full, peer("lru", four), 5)
    for policy in others:
        race(policy, bare(policy, four), peer(policy, four), 3)


def scale(folder: Path) -> None:
    """Ten times the requests and documents, streamed."""
    trace = folder / "large"
    large = f"--requests {10 * REQUESTS} --documents {10 * DOCUMENTS} --trace"
    run([CACHECAST, "generate", *large.split(), trace])
    rows = []
    for name, flags in [("bare", "--network none"), ("timed", FULL_MODEL)]:
        done = run(ours(trace, f"--size 10% --memory 64M {flags}"))
        each = done.peak_bytes / json.loads(done.stdout)["documents"]
        peak = f"{done.peak_bytes / 1e6:.0f}"
        rows.append([name, f"{done.wall_s:.1f}", peak, f"{each:.0f}"])
    print_table(["One LRU", "Wall s", "Peak MB", "Bytes a document"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--others", default=OTHERS, help="policies to time alone")
    parser.add_argument("--scale", action="store_true", help=scale.__doc__)
    args = parser.parse_args()
    require(CACHECAST, "run `cargo build --release`")
    print(f"{machine()}\n")
    with tempfile.TemporaryDirectory(dir=CACHECAST.parent) as folder:
        if args.scale:
            scale(Path(folder))
        else:
            compare(Path(folder), [name for name in args.others.split(",") if name])


if __name__ == "__main__":
    main()
