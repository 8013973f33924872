#!/usr/bin/env python3
"""Times meshes on one thread, the whole process, beside a single cache on the same trace."""

import json
import tempfile
from pathlib import Path

from measure import CACHECAST, SHRINK, best_of, machine, print_table, require, run

REQUESTS = 5_000_000 // SHRINK
RNP2 = Path(__file__).parent.parent / "examples/studies/rnp2.toml"
TRAFFIC = f"--requests {REQUESTS} --documents 200k --groups 27 --shared 90% --locality 10% --duration 5h"


def main() -> None:
    require(CACHECAST, "run `cargo build --release`")
    rows = []
    with tempfile.TemporaryDirectory(dir=CACHECAST.parent) as folder:
        trace, partial = Path(folder, "trace"), Path(folder, "partial.toml")
        run([CACHECAST, "generate", *TRAFFIC.split(), "--trace", trace])
        partial.write_text(RNP2.read_text().replace('"nobody", "all", ', ""))
        cases = {"27 caches, partial ICP": f"--scenario {partial}"}
        for flags in ["", "--nodes 4", "--nodes 256"]:
            cases[flags or "one cache"] = f"--size 10% {flags}"
        for nodes in (4, 16):
            flags = f"--nodes {nodes} --cooperation icp"
            cases[flags] = f"--size 10% {flags}"
        for name, flags in cases.items():
            words = f"{flags} --network 200ms,8Mbit/s --threads 1 --json".split()
            done = best_of(2, [CACHECAST, "replay", trace, *words])
            messages = json.loads(done.stdout)["results"][0]["messages"] / REQUESTS
            rate = REQUESTS / done.wall_s / 1e6
            rows.append([name, f"{messages:.1f}", f"{rate:.2f}"])
    print(machine())
    print_table(["Mesh", "Messages a request", "Million requests a second"], rows)


if __name__ == "__main__":
    main()
