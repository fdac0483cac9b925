"""The plot of speed against size in docs/benchmarks.md."""

from pathlib import Path

from .running import execute

LABELS = {
    "KenLM probing": "probing, exact",
    "KenLM trie12": "trie, 12 bits",
    "KenLM trie8": "trie, 8 bits",
    "line32": "line, exact",
    "line12": "line, 12 bits",
    "dash32": "dash, exact",
    "dash12": "dash, 12 bits",
    "trie8": "trie, 8 bits",
}
SETTINGS = """
set terminal svg size 760,460 font "sans-serif,13" background "white"
set title "The reference 5-gram model, on one thread"
set xlabel "size, MB"
set ylabel "million tokens a second (logarithmic)"
set xrange [0:620]
set logscale y
set ytics (1, 2, 5, 10, 20, 50, 100)
set offsets 0, 0, graph 0.06, graph 0.06
set grid linecolor "#dddddd" linetype 1
set key top right box linecolor "#999999" opaque width 1
"""


def plot_speed_and_size(target: Path, nanoseconds: dict[tuple[str, str], float], sizes: dict[str, int]) -> None:
    theirs = [layout for layout in LABELS if layout.startswith("KenLM")]
    ours = [layout for layout in LABELS if layout not in theirs]
    series = [
        ("KenLM, word by word", theirs, "single", "pointtype 5", "#d55e00"),
        ("gramstore, word by word", ours, "single", "pointtype 7", "#0072b2"),
        ("gramstore, in a batch", ours, "batch", "pointtype 9", "#007a5a"),
    ]
    script, plots = [SETTINGS], []
    for index, (title, layouts, mode, point, colour) in enumerate(series):
        rows = [f'{sizes[layout] / 1e6} {1e3 / nanoseconds[layout, mode]} "{LABELS[layout]}"' for layout in layouts]
        script += [f"$series{index} << END", *rows, "END"]
        plots.append(f'$series{index} using 1:2 with points {point} linecolor "{colour}" title "{title}"')
        plots.append(f'$series{index} with labels left offset 1,0 font ",11" textcolor "{colour}" notitle')
    source = target.with_suffix(".gnuplot")
    source.write_text("\n".join([*script, "plot " + ", ".join(plots), ""]))
    target.write_text(execute(["gnuplot"], source).output)
    print(f"\nThe plot of speed against size is in {target}")
