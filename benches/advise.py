#!/usr/bin/env python3
"""Times `cachecast advise` on ten million requests and two threads, beside one replay of the same trace."""

import json
import tempfile
from pathlib import Path

from measure import CACHECAST, SHRINK, machine, print_table, require, run
from twin import NGINX, SQUID

TRAFFIC = f"--requests {10_000_000 // SHRINK} --documents {2_000_000 // SHRINK}"
COMMON = "--network 50ms,8Mbit/s --threads 2 --json"


def main() -> None:
    require(CACHECAST, "run `cargo build --release`")
    rows = []
    with tempfile.TemporaryDirectory(dir=CACHECAST.parent) as folder:
        trace, nginx, squid = (Path(folder, name) for name in ["t", "nginx", "squid"])
        traffic = f"{TRAFFIC} --change-every 6h --trace".split()
        run([CACHECAST, "generate", *traffic, trace])
        nginx.write_text(NGINX)
        squid.write_text(SQUID)
        one = f"--size 8G --consistency alex:0.2 {COMMON}".split()
        replay_s = run([CACHECAST, "replay", trace, *one]).wall_s
        for name, flags in [
            ("textbook", ""),
            ("NGINX", f"--config {nginx}"),
            ("Squid", f"--config {squid}"),
        ]:
            words = f"{flags} --max-size 16G --max-stale 5% {COMMON}".split()
            done = run([CACHECAST, "advise", trace, *words])
            tried = str(json.loads(done.stdout)["tried"])
            ratio = f"{done.wall_s / replay_s:.0f}"
            rows.append([name, tried, f"{done.wall_s:.1f}", ratio])
    print(machine())
    print_table(["Advice for", "Tried", "Wall s", "Times one replay"], rows)


if __name__ == "__main__":
    main()
