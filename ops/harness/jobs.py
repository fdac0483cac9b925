"""Times the rerun of a job when few or none of its inputs have changed."""

import gzip
import json
import shutil
from collections.abc import Callable
from functools import partial

from .counts import workloads
from .running import Bench, ProcessResult, goal, median_run, run_interleaved, table, warm


def run(bench: Bench) -> None:
    folder = bench.work / "job"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(workloads(bench) / "shuffled", folder / "shards")
    job, changing = folder / "job.toml", folder / "shards" / "part-07.gz"
    original = changing.read_bytes()

    def run_with(keys: str = "") -> ProcessResult:
        job.write_text(f'store = "store"\ninputs = ["shards"]\nthreads = 2\n{keys}')
        return bench.gramstore("run", job, "--json")

    def full_build() -> ProcessResult:
        shutil.rmtree(folder / "store", ignore_errors=True)
        changing.write_bytes(original)
        warm(folder / "shards")
        return run_with()

    def touched() -> ProcessResult:
        for shard in (folder / "shards").iterdir():
            shard.touch()
        return run_with()

    def one_changed() -> ProcessResult:
        changing.write_bytes(original + gzip.compress(b"one more\t1\n"))
        return run_with()

    contenders: dict[str, Callable[[], ProcessResult]] = {
        "a full build": full_build,
        "nothing changed": run_with,
        "every shard touched": touched,
        "one shard changed": one_changed,
        "the layout of counts changed": partial(run_with, 'counts-layout = "ef"'),
    }
    runs = {name: median_run(runs) for name, runs in run_interleaved(bench.build_rounds, contenders).items()}
    percent = {name: 100 * run.seconds / runs["a full build"].seconds for name, run in runs.items()}
    results = {name: json.loads(run.output) for name, run in runs.items()}
    keys = ["parsed_shards", "reused_segments", "published"]
    rows = [
        [name, f"{run.seconds:.3f}", f"{percent[name]:.1f}%", *map(results[name].get, keys)]
        for name, run in runs.items()
    ]
    table(
        f"runs of a job with {results['a full build']['parsed_shards']} shards",
        ["", "seconds", "of a full build", *keys],
        rows,
    )
    print(f"\nNothing changed takes {percent['nothing changed']:.2f}% ({goal(percent['nothing changed'], at_most=2)})")
    parsed = results["one shard changed"]["parsed_shards"]
    print(f"One changed shard parses {parsed} ({goal(parsed, at_most=1)})")
