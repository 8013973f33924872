#!/usr/bin/env python3
"""Fails unless cachecast's miss counts agree with libCacheSim's. Usage: miss_counts.py [CACHECAST]"""

import json
import sys
import tempfile
from pathlib import Path

from measure import CACHECAST, print_table, run

PEER = Path(__file__).with_name("peer.py")
EXACT = ["lru", "fifo", "clock", "sieve"]
CLOSE = ["size", "lfu", "arc", "s3fifo", "gdsf", "belady"]
TRAFFIC = ["", "--drift 3 --locality 20% --zipf 1", "--sizes fixed:8K --drift 1"]
SIZES = "1000000,20000000,200000000"


def main() -> None:
    binary = sys.argv[1] if len(sys.argv) > 1 else CACHECAST
    policies = ",".join(EXACT + CLOSE)
    worst = dict.fromkeys(EXACT + CLOSE, 0.0)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trace.oracleGeneral")
        for flags in TRAFFIC:
            generate = f"generate --requests 200k --documents 50k {flags} --oracle"
            run([binary, *generate.split(), file])
            sweep = f"--size {SIZES} --policy {policies} --network none --json"
            ours = json.loads(run([binary, "replay", file, *sweep.split()]).stdout)
            theirs = run([sys.executable, PEER, file, policies, SIZES]).stdout.split()
            for result, misses in zip(ours["results"], theirs, strict=True):
                # Among equal sizes libCacheSim evicts in heap order, we the oldest.
                if result["policy"] == "size" and "fixed" in flags:
                    continue
                gap = abs((result["requests"] - result["hits"]) / int(misses) - 1)
                worst[result["policy"]] = max(worst[result["policy"]], gap)
    rows = [[policy, f"{gap:.3%}"] for policy, gap in worst.items()]
    print_table(["Policy", "Largest difference in misses"], rows)
    wrong = [name for name, gap in worst.items() if gap > 0.02 * (name in CLOSE)]
    if wrong:
        sys.exit(f"too far from libCacheSim: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
