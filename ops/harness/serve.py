"""Load-tests the HTTP service over loopback, both on a fixed version and during 20 version swaps."""

import json
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection
from typing import Any

from .running import Bench, goal, run_interleaved, table
from .swaps import build_two_versions

SWAPS = 20
SECONDS = 7
CONNECTIONS = 8


def served_version(port: int) -> int:
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", "/readyz")
    return int(json.load(connection.getresponse())["version"])


def measure(bench: Bench, port: int, sentences: int, swaps: int) -> Any:
    arguments = [str(port), bench.corpus / "test.txt", str(SECONDS), str(CONNECTIONS), str(sentences)]
    with ThreadPoolExecutor(1) as pool:
        start, load, done = time.monotonic(), pool.submit(bench.measure, "load", *map(str, arguments)), 0
        for swap in range(swaps):
            time.sleep(max(0, start + (swap + 0.5) * (SECONDS - 0.5) / swaps - time.monotonic()))
            version = 3 - served_version(port)
            bench.gramstore("rollback", bench.store("swaps"), str(version))
            while served_version(port) != version and not load.done():
                time.sleep(0.01)
            done += not load.done()
        return load.result() | {"swaps": done}


def run(bench: Bench) -> None:
    build_two_versions(bench)
    command = [
        bench.binaries / "gramstore",
        "serve",
        bench.store("swaps"),
        "--listen=127.0.0.1:0",
        "--poll=0.02",
        "--json",
    ]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            line = server.stdout.readline() if server.stdout else b""
            port = int(json.loads(line or sys.exit("the service did not start"))["url"].rpartition(":")[2])
            contenders = {
                f"{sentences} a request, {'swapping' if swaps else 'at rest'}": partial(
                    measure, bench, port, sentences, swaps
                )
                for sentences, swaps in [(1, 0), (1, SWAPS), (100, 0)]
            }
            samples = run_interleaved(bench.build_rounds, contenders)
        finally:
            server.terminate()
    rows = []
    for name, runs in samples.items():
        medians = [statistics.median(run[key] for run in runs) for key in ["requests", "p50", "p99", "p999"]]
        failed = sum(run["failed"] for run in runs)
        figures = [f"{value:,.0f}" for value in [medians[0] / SECONDS, *medians[1:]]]
        rows.append([name, *figures, min(run["swaps"] for run in runs), f"{failed} ({goal(failed, at_most=0)})"])
    header = ["sentences", "requests a second", "median µs", "99%", "99.9%", "swaps in each run", "failed"]
    table(f"/v1/score on {CONNECTIONS} connections", header, rows)
