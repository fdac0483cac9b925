"""Compares this build with another commit's: checks that their segments are identical, and times builds and scoring."""

from dataclasses import replace
from functools import partial

from .model import OUR_LAYOUTS
from .running import Bench, check_equal, measure_loops, median_run, run_interleaved, table


def run(bench: Bench) -> None:
    if bench.baseline is None:
        raise SystemExit("the suite baseline needs --baseline FOLDER")
    sides = {"baseline": replace(bench, binaries=bench.baseline), "this": bench}
    train, test = bench.corpus / "train.txt", bench.corpus / "test.txt"
    known = sides["baseline"].gramstore("build", "--help").output
    layouts = {layout: flags for layout, flags in OUR_LAYOUTS.items() if "line" not in flags or "hash, line" in known}
    builds = {"all segments": "", **{layout: f"--segments lm {flags}" for layout, flags in layouts.items()}}
    rows = []

    def add_row(what: str, figures: dict[str, float]) -> None:
        before, now = figures["baseline"], figures["this"]
        rows.append([what, f"{before:.2f}", f"{now:.2f}", f"{now / before:.3f}"])

    for name, flags in builds.items():
        stores = {side: f"{side}-{name.replace(' ', '-')}" for side in sides}
        builders = {side: partial(sides[side].build, stores[side], train, flags) for side in sides}
        runs = run_interleaved(1 if flags else bench.build_rounds, builders)
        if bench.segment_files(stores["baseline"]) != bench.segment_files(stores["this"]):
            raise SystemExit(f"{name}: the segments differ from the baseline's")
        if not flags:
            add_row(f"building {name}, s", {side: median_run(runs[side]).seconds for side in sides})
            continue
        # Both builds read the same file, so that the placement of its pages favours neither.
        store = bench.store(stores["baseline"])
        for mode in ("single", "batch"):
            loops = {side: partial(sides[side].measure, "lm", store, test, mode, "--copy") for side in sides}
            results = measure_loops(bench.rounds, loops)
            check_equal(f"{name} {mode}", results["this"].checksum, results["baseline"].checksum)
            add_row(f"{name} {mode}, ns a token", {side: result.ns for side, result in results.items()})
    table("against the baseline; all segments are identical", ["what", "baseline", "this", "ratio"], rows)
