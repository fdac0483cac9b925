"""Runs programs in interleaved rounds, measures their time and memory, and prints the results as tables."""

import json
import math
import os
import platform
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Key = TypeVar("Key")
Command = Sequence[str | Path]
MIB = 1 << 20


@dataclass
class ProcessResult:
    """The time, the peak memory in bytes, the standard output and the standard error (`log`) of a finished process."""

    seconds: float
    processor_seconds: float
    kernel_seconds: float
    peak_resident: int
    peak_anonymous: int
    output: str
    log: str


def anonymous_bytes(pid: int) -> int:
    try:
        found = re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return 0
    return int(found[1]) * 1024 if found else 0


def execute(
    command: Command, stdin: Path | None = None, watch_memory: bool = False, settings: Mapping[str, str] | None = None
) -> ProcessResult:
    """Runs a command with `settings` added to its environment, and exits if it fails.

    With `watch_memory`, samples its anonymous memory every 5 ms.
    """
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as log, open(stdin or os.devnull, "rb") as source:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdin=source, stdout=out, stderr=log, env={**os.environ, **(settings or {})}
        )
        samples, ended = [0], threading.Event()

        def watch() -> None:
            while watch_memory and not ended.wait(0.005):
                samples.append(anonymous_bytes(process.pid))

        threading.Thread(target=watch).start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        ended.set()
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        log.seek(0)
        if process.returncode != 0:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{log.read().decode(errors='replace')[-2000:]}")
        texts = [file.read().decode(errors="replace") for file in (out, log)]
        return ProcessResult(
            seconds, usage.ru_utime + usage.ru_stime, usage.ru_stime, usage.ru_maxrss * 1024, max(samples), *texts
        )


def warm(*paths: Path) -> None:
    """Reads files and folders into the page cache, so that no timed run waits for the disk."""
    for path in paths:
        for file in filter(Path.is_file, [path, *path.rglob("*")] if path.is_dir() else [path]):
            with file.open("rb", buffering=0) as source:
                buffer = bytearray(MIB)
                while source.readinto(buffer):
                    pass


def run_interleaved(rounds: int, contenders: Mapping[Key, Callable[[], T]]) -> dict[Key, list[T]]:
    """Calls every contender once in each round, so that drift affects all alike. Returns each one's results."""
    results: dict[Key, list[T]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            results[name].append(contender())
    return results


def medians(rounds: int, contenders: Mapping[str, Callable[[], float]]) -> dict[str, float]:
    return {name: statistics.median(values) for name, values in run_interleaved(rounds, contenders).items()}


@dataclass
class Measurement:
    """The output of a timed loop's median run. `result` is its whole JSON object."""

    ns: float
    checksum: float
    result: Any


def measure_loops(rounds: int, loops: Mapping[Key, Callable[[], Any]]) -> dict[Key, Measurement]:
    """Interleaves loops that return `ns` and `checksum`, and returns each one's median run.

    Exits if a loop's checksum differs between its runs.
    """
    medians = {}
    for name, results in run_interleaved(rounds, loops).items():
        middle = sorted(results, key=lambda result: result["ns"])[len(results) // 2]
        for result in results:
            check_equal(f"{name}, between runs", result["checksum"], middle["checksum"])
        medians[name] = Measurement(middle["ns"], middle["checksum"], middle)
    return medians


def check_equal(what: str, ours: float, theirs: float, tolerance: float = 0) -> None:
    """Exits unless two results are equal within the relative `tolerance`."""
    if not math.isclose(ours, theirs, rel_tol=tolerance):
        sys.exit(f"{what}: the results differ, {ours} against {theirs}")


def median_run(runs: Sequence[ProcessResult]) -> ProcessResult:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def time_and_memory(run: ProcessResult) -> str:
    return f"{run.seconds:.1f} s, {run.peak_resident / MIB:,.0f} MiB"


def goal(value: float, at_least: float | None = None, at_most: float | None = None) -> str:
    """Formats a goal, and whether `value` meets it."""
    is_met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    bound = f"at least {at_least:,}" if at_least is not None else f"at most {at_most:,}"
    return f"{bound}: {'met' if is_met else 'MISSED'}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") / 2**30
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB"


@dataclass
class Bench:
    """The command-line options, and helpers that run gramstore's binaries in the work folder."""

    binaries: Path
    work: Path
    rounds: int
    build_rounds: int
    tongrams: Path | None
    baseline: Path | None
    wordsim: Path | None
    rg: Path | None
    noun_pairs: Path | None
    sts: Path | None

    @property
    def corpus(self) -> Path:
        return self.work / "corpus"

    def store(self, name: str) -> Path:
        return self.work / "stores" / name

    def gramstore(self, *arguments: str | Path, stdin: Path | None = None) -> ProcessResult:
        return execute([self.binaries / "gramstore", *arguments], stdin)

    def build(self, name: str, source: Path, flags: str = "", watch_memory: bool = False) -> ProcessResult:
        """Builds a new store on two threads."""
        shutil.rmtree(self.store(name), ignore_errors=True)
        warm(source)
        command: Command = [self.binaries / "gramstore", "build", self.store(name), source, "--threads", "2"]
        return execute([*command, *flags.split()], watch_memory=watch_memory)

    def segments(self, name: str) -> Any:
        return json.loads(self.gramstore("info", self.store(name), "--json").output)["segments"]

    def segment_files(self, name: str) -> dict[str, str]:
        """Returns the file name of each segment. A name is a hash of the file, so equal names mean equal bytes."""
        return {kind: segment["file"] for kind, segment in self.segments(name).items()}

    def size(self, name: str, segment: str) -> int:
        return int(self.segments(name)[segment]["bytes"])

    def measure(self, *arguments: str | Path, settings: Mapping[str, str] | None = None) -> Any:
        """Runs gramstore-benchmarks once, and returns its parsed JSON output."""
        return json.loads(execute([self.binaries / "gramstore-benchmarks", *arguments], settings=settings).output)

    def nanoseconds(self, *arguments: str | Path) -> Callable[[], float]:
        return lambda: float(self.measure(*arguments)["ns"])
