#!/usr/bin/env python3
"""Times meshes on one thread, the whole process, beside a single cache on the same trace."""

import json
import tempfile
from pathlib import Path

from measure import CACHECAST, SHRINK, best_of, machine, print_table, require, run

REQUESTS = 5_000_000 // SHRINK
RNP2 = Path(__file__).parent.parent / "examples/studies/rnp2.toml"
TRAFFIC = f"--requests {REQUESTS} --documents 200k --groups 27 --shared 90% --locality 10% --duration 5h"
COOPERATIONS = ["none", "icp", "hash", "carp", "shared", "crisp", "digest"]
GROUPS = [4, 32, 256] if SHRINK == 1 else [4]


def main() -> None:
    require(CACHECAST, "run `cargo build --release`")
    with tempfile.TemporaryDirectory(dir=CACHECAST.parent) as folder:
        trace, lru, gdsf = (Path(folder, name) for name in ["trace", "lru", "gdsf"])
        run([CACHECAST, "generate", *TRAFFIC.split(), "--trace", trace])
        lru.write_text(RNP2.read_text().replace('"nobody", "all", ', ""))
        gdsf.write_text(f'policy = "gdsf"\n{lru.read_text()}')

        def measure(flags: str, times: int) -> tuple[float, float]:
            """Million requests a second, and messages a request."""
            words = f"{flags} --network 200ms,8Mbit/s --threads 1 --json".split()
            done = best_of(times, [CACHECAST, "replay", trace, *words])
            messages = json.loads(done.stdout)["results"][0]["messages"]
            return REQUESTS / done.wall_s / 1e6, messages / REQUESTS

        meshes = {
            "one cache": measure("--size 10%", 5),
            "27 caches, partial ICP": measure(f"--scenario {lru}", 5),
            "the same with `gdsf`": measure(f"--scenario {gdsf}", 5),
        }
        rows = []
        for way in COOPERATIONS:
            flags = f"--size 10% --cooperation {way} --nodes"
            groups = [measure(f"{flags} {nodes}", 2) for nodes in GROUPS]
            cells = [f"{rate:.2f} ({messages:.1f})" for rate, messages in groups]
            rows.append([f"`{way}`", *cells])
    print(machine())
    plain = meshes["one cache"][0]
    print_table(
        ["Mesh", "Messages a request", "Million requests a second", "Of one cache's"],
        [
            [name, f"{messages:.1f}", f"{rate:.2f}", f"{rate / plain:.2f}"]
            for name, (rate, messages) in meshes.items()
        ],
    )
    print()
    print_table(["`--cooperation`", *(f"{nodes} caches" for nodes in GROUPS)], rows)


if __name__ == "__main__":
    main()
