"""Benchmarks language models of the reference text against KenLM."""

from .model import MODES, OUR_LAYOUTS, Model, Shape
from .plot import plot_speed_and_size
from .running import MIB, Bench, Measurement, goal, table

# A result: its name, its value, and the minimum and the maximum of its goal.
Figure = tuple[str, float, float | None, float | None]
Times = dict[tuple[str, str], Measurement]
# The goals are set for the reference 5-gram model. Other models may miss them by this fraction.
ALLOWANCE = 0.2
# A history with many successors, and with all of its suffixes in the model.
BUSY_CONTEXT = "one of the"


def query_figures(times: Times, sizes: dict[str, int]) -> list[Figure]:
    def speed(layout: str, mode: str, minimum: float | None, peer: str = "probing") -> Figure:
        theirs = times[f"KenLM {peer}", "beam" if mode == "beam" else "single"]
        return f"{layout}, {mode}: speed over {peer}", theirs.ns / times[layout, mode].ns, minimum, None

    def size(layout: str, peer: str, maximum: float) -> Figure:
        return f"{layout}: size over {peer}", sizes[layout] / sizes[f"KenLM {peer}"], None, maximum

    states = times["line32", "beam"].result["states"] / times["KenLM probing", "beam"].result["states"]
    return [
        speed("line32", "single", 1.25),
        speed("line32", "beam", 3),
        speed("line32", "batch", 4),
        size("line32", "probing", 0.65),
        ("line32: distinct states over KenLM's", states, None, 1),
        speed("line12", "single", 1.5),
        speed("line12", "beam", 3),
        speed("line12", "batch", 5),
        size("line12", "trie12", 1.3),
        speed("line12 without SIMD", "single", 1),
        speed("line12 without SIMD", "batch", 2.5),
        speed("dash12", "single", None),
        speed("dash12", "batch", 3),
        size("dash12", "trie12", 1.1),
        speed("trie8", "single", 1, "trie8"),
        speed("trie8", "batch", 2.5, "trie8"),
        size("trie8", "trie8", 0.8),
    ]


def report_figures(title: str, figures: list[Figure], allowance: float = 0) -> None:
    rows = []
    for what, value, minimum, maximum in figures:
        bounds = [minimum and round(minimum * (1 - allowance), 3), maximum and round(maximum * (1 + allowance), 3)]
        rows.append([what, f"{value:.3f}", goal(value, *bounds) if minimum or maximum else ""])
    table(title, ["what", "measured", "goal"], rows)


def report_queries(model: Model, allowance: float) -> tuple[Times, dict[str, int]]:
    model.prepare()
    print(f"\n{model.kenlm.describe()}")
    times, sizes, perplexities = model.time_queries(), model.sizes(), model.perplexities()
    rows = []
    for layout in dict.fromkeys(layout for layout, _ in times):
        stored = layout.removesuffix(" without SIMD")
        nanoseconds = [f"{times[layout, mode].ns:.1f}" if (layout, mode) in times else "" for mode in MODES]
        rows.append([layout, f"{sizes[stored]:,}", f"{perplexities[stored]:.4f}", *nanoseconds])
    header = ["layout", "bytes", "perplexity", "ns a token, singly", "in a beam", "in a batch"]
    table(f"{model.shape.name}: layouts", header, rows)
    beams = {layout: timed.result for (layout, mode), timed in times.items() if mode == "beam"}
    rows = [[layout, f"{beam['states']:,}", beam["state_bytes"]] for layout, beam in beams.items()]
    table(f"{model.shape.name}: states in the beams", ["layout", "distinct", "bytes each"], rows)
    drifts: list[Figure] = [
        (f"{layout}: perplexity off exact, %", 100 * abs(perplexities[layout] / perplexities["line32"] - 1), None, 0.1)
        for layout in ("line12", "dash12")
    ]
    report_figures(f"{model.shape.name}: ratios", query_figures(times, sizes) + drifts, allowance)
    return times, sizes


def report_processes(model: Model) -> None:
    builds, scorings = model.time_builds(), model.time_processes()
    runs = {f"build {name}": run for name, run in builds.items()}
    runs |= {f"score {name}": run for name, run in scorings.items()}
    rows = [
        [name, f"{run.seconds:.3f}", f"{run.processor_seconds:.3f}", f"{run.peak_resident / MIB:,.0f}"]
        for name, run in runs.items()
    ]
    table(f"{model.shape.name}: whole processes", ["process", "seconds", "of processor", "peak resident MiB"], rows)

    def speed(ours: str, theirs: list[str], minimum: float | None) -> Figure:
        ratio = sum(runs[name].seconds for name in theirs) / runs[ours].seconds
        return f"{ours}: speed over {' and '.join(theirs)}", ratio, minimum, None

    figures = [
        speed("score line32", ["score query"], 5),
        speed("score line12", ["score query"], 5),
        speed("score dash12", ["score query"], 2.5),
        speed("build line32", ["build probing"], None),
        speed("build line12", ["build trie12"], 2),
        speed("build dash12", ["build trie12"], 2),
        speed("build text", ["build lmplz", "build probing"], 2),
    ]
    for layout, timed in model.time_next(BUSY_CONTEXT).items():
        figures.append((f"{layout}: next, ms", timed.ns / 1e6, None, 15 if layout.startswith("line") else None))
    tables = model.bench.measure("tables", model.store("dash12"))
    figures += [
        ("null arcs, %", 100 * tables["null_arcs"], None, 0.8),
        ("fill of Horton tables from 1,000 arcs, %", 100 * tables["fill"], 95, None),
        ("buckets read on a hit", tables["buckets_on_hit"], None, 1.19),
        ("buckets read on a miss", tables["buckets_on_miss"], None, 1.07),
    ]
    report_figures(f"{model.shape.name}: other figures", figures)


def report_memory(bench: Bench, size: int) -> None:
    loads = [bench.measure("memory", str(size)) for _ in range(bench.rounds)]
    alone, prefetched = (sorted(load[key] for load in loads)[len(loads) // 2] for key in ("alone", "prefetched"))
    print(f"\nA random line of {size:,} bytes takes {alone:.1f} ns alone, and {prefetched:.1f} ns if it is prefetched.")


def run(bench: Bench) -> None:
    reference = Model(bench, Shape("5-gram", bench.corpus, 5), list(OUR_LAYOUTS))
    times, sizes = report_queries(reference, 0)
    report_memory(bench, sizes["line12"])
    plot_speed_and_size(bench.work / "speed-and-size.svg", {key: timed.ns for key, timed in times.items()}, sizes)
    report_processes(reference)
