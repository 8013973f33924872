#!/usr/bin/env python3
"""How close `enrich` comes to its rate limit, and what a large backlog costs in memory.

Every server is this script's own, on loopback.
"""

import asyncio
import json
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from measure import CACHECAST, SHRINK, Run, machine, print_table, require, run

SERVERS = 200
RATE = 20
DELAY_S = 0.05
BACKLOG = 1_000_000 // SHRINK
BUDGET_S = 20
ANSWER = (
    b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n"
    b"Last-Modified: Wed, 06 Mar 2024 10:00:00 GMT\r\n\r\n"
)

arrivals_s: dict[int, list[float]] = defaultdict(list)


class Origin(asyncio.Protocol):
    """Answers every request after the delay, and notes when it came."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport
        self.arrivals_s = arrivals_s[transport.get_extra_info("sockname")[1]]

    def data_received(self, data: bytes) -> None:
        self.arrivals_s.append(time.monotonic())
        asyncio.get_running_loop().call_later(DELAY_S, self.transport.write, ANSWER)


def enrich(folder: Path, ports: list[int]) -> Run:
    with open(folder / "log.csv", "w") as log:
        log.write("time,url\n")
        for number in range(BACKLOG):
            server = f"127.0.0.1:{ports[number % SERVERS]}"
            log.write(f"1710000000,http://{server}/assets/images/photo-{number}.jpg\n")
    run([CACHECAST, "collect", folder / "log.csv", "--trace", folder / "trace"])
    flags = f"--allow-net 127.0.0.1/32 --rate {RATE} --budget {BUDGET_S}s --json"
    return run([CACHECAST, "enrich", folder / "trace", *flags.split()])


async def main() -> None:
    require(CACHECAST, "run `cargo build --release`")
    loop = asyncio.get_running_loop()
    servers = [await loop.create_server(Origin, "127.0.0.1") for _ in range(SERVERS)]
    ports = [server.sockets[0].getsockname()[1] for server in servers]
    with tempfile.TemporaryDirectory() as folder:
        robot = await asyncio.to_thread(enrich, Path(folder), ports)
    seen = arrivals_s.values()
    span_s = max(times[-1] for times in seen) - min(times[0] for times in seen)
    rate = json.loads(robot.stdout)["checked"] / span_s
    fastest = max((len(times) - 1) / (times[-1] - times[0]) for times in seen)
    print(machine())
    print_table(
        ["HEADs a second", "of the limit", "fastest server", "peak memory"],
        [
            [
                f"{rate:,.0f}",
                f"{rate / (SERVERS * RATE):.1%}",
                f"{fastest:.2f} a second",
                f"{robot.peak_bytes / 1e6:.0f} MB",
            ]
        ],
    )


if __name__ == "__main__":
    asyncio.run(main())
