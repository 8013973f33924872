#!/usr/bin/env python3
"""Replays an oracleGeneral file in libCacheSim, and prints each miss count.

Usage: peer.py FILE POLICY,... BYTES,...   The order is that of `cachecast replay`.
"""

import sys

import libcachesim  # type: ignore[import-not-found,import-untyped,unused-ignore]

CLASSES = {
    "lru": "LRU",
    "fifo": "FIFO",
    "sieve": "Sieve",
    "clock": "Clock",
    "size": "Size",
    "lfu": "LFU",
    "arc": "ARC",
    "s3fifo": "S3FIFO",
    "gdsf": "GDSF",
    "belady": "Belady",
    "lfuda": "LFUDA",
    "slru": "SLRU",
    "2q": "TwoQ",
    "lirs": "LIRS",
    "wtinylfu": "WTinyLFU",
    "lhd": "LHD",
    "random": "Random",
    "belady-size": "BeladySize",
}


def main() -> None:
    path, policies, sizes = sys.argv[1:]
    for size in sizes.split(","):
        for policy in policies.split(","):
            kind = libcachesim.TraceType.ORACLE_GENERAL_TRACE
            reader = libcachesim.TraceReader(path, kind)
            # A quarter faster than its default of 24.
            make = getattr(libcachesim, CLASSES[policy])
            cache = make(cache_size=int(size), hashpower=20)
            miss_ratio, _ = cache.process_trace(reader)
            print(round(miss_ratio * reader.get_num_of_req()))


if __name__ == "__main__":
    main()
