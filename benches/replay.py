#!/usr/bin/env python3
"""Times `cachecast replay` beside libCacheSim, whole processes on one thread."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from measure import CACHECAST, SHRINK, Run, best_of, machine, print_table, require, run

PEER = Path(__file__).with_name("peer.py")
REQUESTS, DOCUMENTS = 10_000_000 // SHRINK, 2_000_000 // SHRINK
TRAFFIC = f"--requests {REQUESTS} --documents {DOCUMENTS}"
FULL_MODEL = "--network 50ms,8Mbit/s --consistency alex:0.2"
OTHERS = "clock,size,lfu,lfuda,gdsf,slru,2q,arc,lirs,s3fifo,wtinylfu,lhd,random,belady"


def ours(trace: Path, flags: str, threads: int = 1, runs: int = 3) -> Run:
    words = f"{flags} --threads {threads} --json".split()
    return best_of(runs, [CACHECAST, "replay", trace, *words])


def report(name: str, our: Run, their: Run) -> None:
    ratio = their.wall_s / our.wall_s
    line = f"| {name} | {our.wall_s:.2f} | {their.wall_s:.2f} | {ratio:.1f} |"
    print(line, flush=True)


def compare(folder: Path, others: list[str]) -> None:
    file, trace = folder / "file.oracleGeneral", folder / "trace"
    run([CACHECAST, "generate", *TRAFFIC.split(), "--oracle", file])
    stamped = f"{TRAFFIC} --change-every 6h --trace".split()
    run([CACHECAST, "generate", *stamped, trace])
    total = json.loads(ours(file, "--size inf", runs=1).stdout)["distinct_bytes"]
    one = str(total // 10)
    four = ",".join(str(total * percent // 100) for percent in (1, 5, 10, 25))

    def peer(policies: str, sizes: str, runs: int = 1) -> Run:
        return best_of(runs, [sys.executable, PEER, file, policies, sizes])

    def bare(policies: str, sizes: str, threads: int = 1, runs: int = 3) -> Run:
        flags = f"--policy {policies} --size {sizes} --network none"
        return ours(file, flags, threads, runs)

    print_table(["Run", "cachecast s", "libCacheSim s", "Ratio"], [])
    report("one LRU", bare("lru", one), peer("lru", one, runs=3))
    sweep = bare("lru,fifo,sieve", four)
    report("LRU, FIFO, Sieve at four sizes", sweep, peer("lru,fifo,sieve", four))
    report("that on two threads, against one", bare("lru,fifo,sieve", four, 2), sweep)
    full = ours(trace, f"--size {four} {FULL_MODEL}")
    report("the full model, against bare LRU", full, peer("lru", four))
    for policy in others:
        report(policy, bare(policy, four, runs=1), peer(policy, four))


def scale(folder: Path) -> None:
    """Ten times the requests and documents, streamed."""
    trace = folder / "large"
    large = f"--requests {10 * REQUESTS} --documents {10 * DOCUMENTS} --trace"
    run([CACHECAST, "generate", *large.split(), trace])
    rows = []
    for name, flags in [("bare", "--network none"), ("timed", FULL_MODEL)]:
        done = ours(trace, f"--size 10% --memory 64M {flags}", runs=1)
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
