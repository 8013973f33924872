#!/usr/bin/env python3
"""Times the twins on one thread, the whole process, beside a textbook cache on the same trace."""

import tempfile
from pathlib import Path

from measure import CACHECAST, best_of, machine, print_table, require, run

REQUESTS = 5_000_000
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
            rates = []
            for values in [sweep.split(",")[0], sweep]:
                words = f"{flags} {values} --network 50ms,8Mbit/s --threads 1".split()
                done = best_of(2, [CACHECAST, "replay", trace, *words])
                replayed = REQUESTS * len(values.split(","))
                rates.append(f"{replayed / done.wall_s / 1e6:.1f}")
            rows.append([name, *rates])
    print(machine())
    print_table(["Million requests a second", "Alone", "In a sweep of four"], rows)


if __name__ == "__main__":
    main()
