#!/usr/bin/env python3
"""Times a sweep of 200 configurations on two MPI ranks of one thread each, beside one rank."""

import os
import sys
import tempfile
from pathlib import Path

from measure import CACHECAST, SHRINK, machine, print_table, require, run

REQUESTS = 3_000_000 // SHRINK
TRAFFIC = f"--requests {REQUESTS} --documents {REQUESTS // 5} --change-every 6h"
SWEEP = (
    "--size 16M..8G --policy lru,fifo,sieve,s3fifo --network 50ms,8Mbit/s "
    "--consistency ttl:10m,ttl:1h,ttl:6h,alex:0.1,alex:0.3 --threads 1 --json"
)
# Shared memory alone, so that no rank looks for a network.
LOCAL = "--mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo"


def main() -> None:
    require(CACHECAST, "run `cargo build --release --features mpi`")
    require("mpirun", "run `apt-get install openmpi-bin`")
    mpirun = ["mpirun", "--oversubscribe", "--bind-to", "none", *LOCAL.split()]
    mpirun += ["--allow-run-as-root"] if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(dir=CACHECAST.parent) as folder:
        trace = Path(folder, "trace")
        run([CACHECAST, "generate", *TRAFFIC.split(), "--trace", trace])
        one, two = (
            run([*mpirun, "-n", ranks, CACHECAST, "replay", trace, *SWEEP.split()])
            for ranks in ["1", "2"]
        )
    if one.stdout != two.stdout:
        sys.exit("two ranks gave other results than one")
    figures = [one.wall_s, two.wall_s, one.wall_s / two.wall_s]
    each_ns = 1e9 * one.wall_s / 200 / REQUESTS
    print(machine())
    print_table(
        ["One rank s", "Two ranks s", "Ratio", "ns a request and configuration"],
        [[*(f"{figure:.2f}" for figure in figures), f"{each_ns:.0f}"]],
    )


if __name__ == "__main__":
    main()
