"""Builds the reference counts on a loopback cluster of two executors, and compares the cost with a local build."""

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections import Counter
from dataclasses import astuple, dataclass, replace
from pathlib import Path

from .counts import workloads
from .running import Bench, Command, execute, goal, table, warm

SCRIPT = Path(__file__).parents[1] / "cluster"
PORT = "20050"
# The coordinator's thread count in the run that measures its serial time.
MANY_THREADS = "64"
SAMPLE_SECONDS = 0.004
IDLE_SECONDS = 2


def processor_seconds(pid: int) -> float:
    """Returns the CPU time of a process, from the clock id that clock_getcpuclockid would give on Linux."""
    return time.clock_gettime(~pid << 3 | 2)


def runnable_threads(pid: int) -> int:
    runnable = 0
    for thread in os.listdir(f"/proc/{pid}/task"):
        with contextlib.suppress(OSError), open(f"/proc/{pid}/task/{thread}/stat", "rb", buffering=0) as stat:
            runnable += stat.read(64).rpartition(b") ")[2].startswith(b"R")
    return runnable


def thread_nanoseconds(pid: int) -> Counter[str]:
    threads = Path(f"/proc/{pid}/task").iterdir()
    return Counter({thread.name: int((thread / "schedstat").read_text().split()[0]) for thread in threads})


def busy_seconds(pid: int, before: Counter[str], seconds: float) -> float:
    """Returns the CPU time that a process used in the `seconds` since `before`, minus its threads' idle usage."""
    after = thread_nanoseconds(pid)
    time.sleep(IDLE_SECONDS)
    idle = thread_nanoseconds(pid) - after
    return (
        sum(max(0, spent - idle[thread] * seconds / IDLE_SECONDS) for thread, spent in (after - before).items()) / 1e9
    )


def unshared_seconds(command: Command) -> float:
    """Runs a command, and estimates how long it would compute for if each of its threads had a core.

    The CPU time between two samples is divided by the number of runnable threads, averaged over both samples.
    """
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    unshared, spent, runnable = 0.0, 0.0, 1
    while process.poll() is None:
        spent_before, runnable_before = spent, runnable
        spent, runnable = processor_seconds(process.pid), max(1, runnable_threads(process.pid))
        unshared += (spent - spent_before) * (1 / runnable + 1 / runnable_before) / 2
        time.sleep(SAMPLE_SECONDS)
    if process.returncode != 0:
        sys.exit(f"{' '.join(map(str, command))} failed")
    return unshared


@dataclass
class RoundTimes:
    """The times of one round, in seconds. The `_wall` fields are wall-clock time, and the others are CPU time."""

    local_wall: float
    cluster_wall: float
    local: float
    staging: float
    coordinator: float
    scheduler: float
    executors: float
    unshared: float
    scheduling: float


def run_round(bench: Bench, shards: Path, segments: str, url: str, state: Path) -> RoundTimes:
    parsed, store = bench.work / "parsed", bench.store("cluster")
    pids = [int((state / f"{name}.pid").read_text()) for name in ["scheduler", "executor-1", "executor-2"]]
    build: Command = ["build", store, shards, "--segments", segments, "--staged", parsed, "--cluster", url, "--quiet"]
    local = bench.build("local", shards, f"--segments {segments}")
    for folder in (parsed, store):
        shutil.rmtree(folder, ignore_errors=True)
    staging = bench.gramstore("stage", parsed, shards)

    before = [processor_seconds(pid) for pid in pids]
    scheduler_before = thread_nanoseconds(pids[0])
    distributed = bench.gramstore(*build)
    scheduler, *executors = [processor_seconds(pid) - spent for pid, spent in zip(pids, before, strict=True)]
    scheduling = busy_seconds(pids[0], scheduler_before, distributed.seconds)
    if bench.segment_files("cluster") != bench.segment_files("local"):
        sys.exit("the cluster's segments differ from those of a local build")

    shutil.rmtree(store)
    unshared = unshared_seconds([bench.binaries / "gramstore", *build, "--threads", MANY_THREADS])
    return RoundTimes(
        local_wall=local.seconds,
        cluster_wall=staging.seconds + distributed.seconds,
        local=local.processor_seconds,
        staging=staging.processor_seconds,
        coordinator=distributed.processor_seconds,
        scheduler=scheduler,
        executors=sum(executors),
        unshared=unshared,
        scheduling=scheduling,
    )


def row(segments: str, samples: list[RoundTimes]) -> list[str]:
    median = RoundTimes(*(statistics.median(values) for values in zip(*map(astuple, samples), strict=True)))
    in_all = (median.staging + median.coordinator + median.scheduler + median.executors) / median.local
    unshared = (median.unshared + median.scheduling) / median.local
    shares = [f"{in_all:.2f} ({goal(in_all, at_most=3.5)})", f"{unshared:.3f} ({goal(unshared, at_most=0.1)})"]
    return [segments, *(f"{seconds:.2f}" for seconds in astuple(median)), *shares]


def run(bench: Bench) -> None:
    shards, state = workloads(bench) / "shuffled", bench.work / "cluster"
    os.environ["GRAMSTORE_CLUSTER_STATE"] = str(state)
    execute([SCRIPT, "install"])
    bench = replace(bench, binaries=bench.binaries.parent / "dist")
    warm(shards)
    url = execute([SCRIPT, "start", PORT]).output.strip()
    try:
        rows = [
            row(segments, [run_round(bench, shards, segments, url, state) for _ in range(bench.build_rounds)])
            for segments in ["counts", "counts,contexts"]
        ]
    finally:
        execute([SCRIPT, "stop"])
    walls = ["local, wall", "stage and cluster, wall"]
    times = ["local", "stage", "coordinator", "scheduler", "executors", "coordinator, unshared", "scheduler, busy"]
    shares = ["all against local", "the last two against local"]
    table("a cluster on this machine, in seconds", ["segments", *walls, *times, *shares], rows)
    print("\nThe segments are those of the local build.")
