"""The reference counts built on a scheduler and two executors on this machine, against a local build."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

from .counts import workloads
from .running import Bench, execute, table, warm

SCRIPT = Path(__file__).parents[1] / "cluster"
PORT = "20050"


def processor_seconds(state: Path) -> float:
    stats = [Path("/proc", file.read_text().strip(), "stat").read_text().split() for file in state.glob("*.pid")]
    return sum(int(stat[13]) + int(stat[14]) for stat in stats) / os.sysconf("SC_CLK_TCK")


def run(bench: Bench) -> None:
    shards, state, parsed = workloads(bench) / "shuffled", bench.work / "cluster", bench.work / "parsed"
    os.environ["GRAMSTORE_CLUSTER_STATE"] = str(state)
    execute([SCRIPT, "install"])
    bench = replace(bench, binaries=bench.binaries.parent / "cluster/release")
    shutil.rmtree(parsed, ignore_errors=True)
    warm(shards)
    staging = bench.gramstore("stage", parsed, shards)
    url, rows = execute([SCRIPT, "start", PORT]).output.strip(), []
    try:
        for segments in ["counts", "counts,contexts"]:
            local, before = bench.build("local", shards, f"--segments {segments}"), processor_seconds(state)
            shutil.rmtree(bench.store("cluster"), ignore_errors=True)
            flags: list[str | Path] = ["--segments", segments, "--staged", parsed, "--cluster", url]
            spread = bench.gramstore("build", bench.store("cluster"), shards, *flags)
            elsewhere = staging.processor_seconds + processor_seconds(state) - before
            files = [[segment["file"] for segment in bench.segments(name).values()] for name in ["local", "cluster"]]
            left = spread.processor_seconds
            seconds = [local.seconds, staging.seconds + spread.seconds, local.processor_seconds, left, elsewhere]
            shares = [left / (left + elsewhere), left / local.processor_seconds]
            rows.append(
                [
                    segments,
                    *(f"{value:.1f}" for value in seconds),
                    *(f"{share:.0%}" for share in shares),
                    files[0] == files[1],
                ]
            )
    finally:
        execute([SCRIPT, "stop"])
    header = ["segments", "local s", "stage and cluster s", "local CPU s", "coordinator CPU s", "other CPU s"]
    table("a cluster on this machine", [*header, "coordinator's share", "of the local CPU", "same bytes"], rows)
