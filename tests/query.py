#!/usr/bin/env python3
"""Runs the DuckDB query of the manual on the example trace."""

import os
import re
from pathlib import Path

import duckdb

project = Path(__file__).resolve().parent.parent
(query,) = re.findall(r"(?s)```sql\n(.*?)```", (project / "docs/trace.md").read_text())
os.chdir(project / "examples/shop")
url, requests, _ = duckdb.sql(query).fetchall()[0]
assert (url, requests) == ("http://shop.test/page/0.html", 514), (url, requests)
