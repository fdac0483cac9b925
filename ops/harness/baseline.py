"""This build against the binaries of another commit: the same segments, and the loops of the `lm` suite in turns."""

from dataclasses import replace
from functools import partial

from .lm import OUR_LAYOUTS
from .running import Bench, in_turns, median_run, medians, table


def run(bench: Bench) -> None:
    if bench.baseline is None:
        raise SystemExit("the suite baseline needs --baseline FOLDER")
    sides = {"baseline": replace(bench, binaries=bench.baseline), "this": bench}
    train, test = bench.corpus / "train.txt", bench.corpus / "test.txt"
    builds = {"all segments": "", **{layout: f"--segments lm {flags}" for layout, flags in OUR_LAYOUTS.items()}}
    rows = []

    def add_row(what: str, figures: dict[str, float]) -> None:
        before, now = figures["baseline"], figures["this"]
        rows.append([what, f"{before:.2f}", f"{now:.2f}", f"{now / before:.3f}"])

    for name, flags in builds.items():
        stores = {side: f"{side}-{name.replace(' ', '-')}" for side in sides}
        builders = {side: partial(sides[side].build, stores[side], train, flags) for side in sides}
        runs = in_turns(1 if flags else bench.build_rounds, builders)
        if bench.segment_files(stores["baseline"]) != bench.segment_files(stores["this"]):
            raise SystemExit(f"{name}: the segments differ from the baseline's")
        if not flags:
            add_row(f"building {name}, s", {side: median_run(runs[side]).seconds for side in sides})
            continue
        # Both read one file, so that where its pages lie favours neither.
        store = bench.store(stores["baseline"])
        for mode in ("single", "batch"):
            loops = {side: sides[side].nanoseconds("lm", store, test, mode) for side in sides}
            add_row(f"{name} {mode}, ns a token", medians(bench.rounds, loops))
    table("against the baseline; all segments have its bytes", ["what", "baseline", "this", "ratio"], rows)
