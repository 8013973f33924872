#!/usr/bin/env python3
"""Streams the full model over a trace the size of DEC's, then ten times its requests, then its documents too."""

import json
import tempfile
from pathlib import Path

from measure import CACHECAST, SHRINK, machine, print_table, require, run

REQUESTS = 24_658_773 // SHRINK
CATALOGUE = 4_600_000 // SHRINK
TRAFFIC = "--clients 17354 --duration 25d --sizes lognormal:3.7K:1.5 --change-every 7d"
MODEL = "--size 500M --consistency alex:0.3 --on-expiry evict --network 2s,56kbit/s"


def main() -> None:
    require(CACHECAST, "run `cargo build --release`")
    print(machine())
    print_table(["Requests", "Documents", "Wall s", "ns a request", "Peak MB"], [])
    for longer, wider in [(1, 1), (10, 1), (10, 10)]:
        with tempfile.TemporaryDirectory(dir=CACHECAST.parent) as folder:
            requests, trace = longer * REQUESTS, Path(folder, "trace")
            size = f"--requests {requests} --documents {wider * CATALOGUE} {TRAFFIC}"
            run([CACHECAST, "generate", *size.split(), "--trace", trace])
            flags = f"{MODEL} --memory 64M --json".split()
            done = run([CACHECAST, "replay", trace, *flags])
        cells = [
            f"{requests:,}",
            f"{json.loads(done.stdout)['documents']:,}",
            f"{done.wall_s:.1f}",
            f"{1e9 * done.wall_s / requests:.0f}",
            f"{done.peak_bytes / 1e6:.0f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
