#!/usr/bin/env python3
"""Times `cachecast collect` on a generated combined log, beside GoAccess and mawk."""

import argparse
import itertools
import json
import multiprocessing
import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

import measure

DOCUMENTS = 200_000
CLIENTS = 50_000
FIRST_S = 1_709_683_200
LINES_PER_S = 12
PATHS = [
    "/products/{0}/item-{1:x}.html",
    "/static/img/{0}/{1:x}.jpg",
    "/assets/app-{0}.{1:x}.js",
    "/search?q={1:x}&page={0}",
]
AGENTS = [
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/{}.0.0.0 Safari/537.36",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 17_3 like Mac OS X) AppleWebKit/605.1.{} Mobile/15E148",
    "Mozilla/5.0 (X11; Linux x86_64; rv:109.0) Gecko/20100101 Firefox/{}.0",
]


def zipf(count: int, alpha: float) -> list[float]:
    """Cumulative weights of ranks."""
    return list(itertools.accumulate(rank**-alpha for rank in range(1, count + 1)))


def write_log(path: Path, lines: int) -> None:
    """A shop's day: Zipf documents and clients, log-normal sizes, some 304s and 404s."""
    rng = random.Random(1)
    documents = [
        (
            rng.choice(PATHS).format(rng.randrange(500), rng.getrandbits(40)),
            int(rng.lognormvariate(9, 1.5)) + 1,
        )
        for _ in range(DOCUMENTS)
    ]
    clients = [
        (
            ".".join(str(rng.randrange(1, 224)) for _ in range(4)),
            rng.choice(AGENTS).format(rng.randrange(100, 125)),
        )
        for _ in range(CLIENTS)
    ]
    asked = rng.choices(documents, cum_weights=zipf(DOCUMENTS, 0.9), k=lines)
    askers = rng.choices(clients, cum_weights=zipf(CLIENTS, 0.7), k=lines)
    statuses = rng.choices([200, 304, 404], weights=[88, 9, 3], k=lines)
    now_s = float(FIRST_S)
    with path.open("w") as log:
        for (url, size), (client, agent), status in zip(
            asked, askers, statuses, strict=True
        ):
            now_s += rng.expovariate(LINES_PER_S)
            stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(now_s))
            method = "POST" if rng.random() < 0.02 else "GET"
            sent = {304: 0, 404: 153}.get(status, size)
            referrer = (
                "-"
                if rng.random() < 0.4
                else f"https://shop.test/c/{rng.randrange(500)}"
            )
            log.write(
                f'{client} - - [{stamp}] "{method} {url} HTTP/1.1" {status} {sent} "{referrer}" "{agent}"\n'
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=1_000_000 // measure.SHRINK)
    parser.add_argument(
        "--runs", type=int, default=5, help="of all but GoAccess, which runs once"
    )
    args = parser.parse_args()
    measure.require(measure.CACHECAST, "run `cargo build --release`")
    for peer in ["goaccess", "mawk"]:
        measure.require(peer, f"run `apt-get install {peer}`")

    # Beside the binary, since syncing to a /tmp in memory would cost nothing.
    with tempfile.TemporaryDirectory(dir=measure.CACHECAST.parent) as scratch:
        log, trace, report = (
            Path(scratch, name) for name in ["access.log", "trace", "report.json"]
        )
        # In a process of its own, or its memory would count towards every peak.
        writer = multiprocessing.Process(target=write_log, args=(log, args.lines))
        writer.start()
        writer.join()
        measure.run(["sync", log])
        collect: list[str | Path] = [
            measure.CACHECAST,
            "collect",
            log,
            "--trace",
            trace,
            "--json",
        ]
        ours = measure.best_of(
            args.runs, collect, lambda: shutil.rmtree(trace, ignore_errors=True)
        )
        runs = {
            "cachecast collect": ours,
            "the same again, nothing new": measure.best_of(args.runs, collect),
            "mawk, summing one column": measure.best_of(
                args.runs, ["mawk", "{ s += $10 } END { print s }", log]
            ),
            "goaccess": measure.run(
                ["goaccess", log, "--log-format=COMBINED", "-o", report]
            ),
        }
        counts = [
            json.loads(ours.stdout)["added"],
            json.loads(report.read_text())["general"]["valid_requests"],
        ]
        if counts != [args.lines] * 2:
            sys.exit(f"cachecast and goaccess read {counts} of {args.lines} lines")
        log_bytes = log.stat().st_size
        trace_bytes = sum(
            file.stat().st_size for file in trace.rglob("*") if file.is_file()
        )

    print(f"{measure.machine()}\n")
    measure.print_table(
        ["Program", "Wall s", "CPU s", "Lines a second", "Peak MB", "Times goaccess"],
        [
            [
                name,
                f"{run.wall_s:.2f}",
                f"{run.cpu_s:.2f}",
                f"{args.lines / run.wall_s:,.0f}",
                f"{run.peak_bytes / 1e6:.0f}",
                f"{runs['goaccess'].wall_s / run.wall_s:.1f}",
            ]
            for name, run in runs.items()
        ],
    )
    share = trace_bytes / log_bytes
    print(
        f"\nThe log takes {log_bytes / 1e6:.0f} MB, its trace {trace_bytes / 1e6:.1f} MB ({share:.1%})."
    )


if __name__ == "__main__":
    main()
