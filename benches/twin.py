#!/usr/bin/env python3
"""Times the twins on one thread, with and without loading the trace, beside a textbook cache on the same trace."""

import tempfile
from pathlib import Path

from measure import CACHECAST, SHRINK, best_of, machine, print_table, require, run

REQUESTS = 5_000_000 // SHRINK
TRAFFIC = f"--requests {REQUESTS} --documents 200k --duration 5h --change-every 6h"
NGINX = """proxy_cache_path /cache keys_zone=site:64m max_size=1g inactive=1h;
server {
    proxy_cache site;
    proxy_cache_valid 10m;
    location / { proxy_pass http://origin; }
    location ~ [0-4]$ { proxy_pass http://origin; proxy_cache_valid 1h; }
}
"""
SQUID = "cache_dir ufs /cache 1024 16 256\nrefresh_pattern [0-4]$ 0 50% 4320\n"


def main() -> None:
    require(CACHECAST, "run `cargo build --release`")
    rows = []
    with tempfile.TemporaryDirectory(dir=CACHECAST.parent) as folder:
        trace, nginx, squid = (Path(folder, name) for name in ["t", "nginx", "squid"])
        run([CACHECAST, "generate", *TRAFFIC.split(), "--trace", trace])
        nginx.write_text(NGINX)
        squid.write_text(SQUID)
        for name, flags, sweep in [
            ("textbook LRU", "--consistency ttl:10m --size", "1G,1G,1G,1G"),
            ("NGINX", f"--config {nginx} --set", "max_size=1g,1g,1g,1g"),
            ("Squid", f"--config {squid} --set", "cache_dir=1G,1G,1G,1G"),
        ]:
            words = f"--network 50ms,8Mbit/s --threads 1 {flags}".split()
            one_s, four_s = (
                best_of(3, [CACHECAST, "replay", trace, *words, values]).wall_s
                for values in [sweep.split(",")[0], sweep]
            )
            times_s = [(four_s - one_s) / 3, four_s / 4, one_s]
            rows.append([name, *(f"{REQUESTS / s / 1e6:.1f}" for s in times_s)])
    print(machine())
    ways = ["The replay itself", "Whole process, four", "Whole process, one"]
    print_table(["Million requests a second", *ways], rows)


if __name__ == "__main__":
    main()
