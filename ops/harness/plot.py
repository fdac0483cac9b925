"""Draws the plot of speed against size in docs/benchmarks.md."""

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
# Positions for the labels that would overlap a neighbour if they were drawn to the right of their point.
LABEL_POSITIONS = {
    ("KenLM trie8", "single"): "right offset -1,0",
    ("dash12", "batch"): "right offset -1,0",
}
SETTINGS = """
set terminal svg size 760,460 font "sans-serif,13" background "white"
set title "The reference 5-gram model, on one thread"
set xlabel "size, MB"
set ylabel "million tokens a second (logarithmic)"
set xrange [0:620]
set logscale y
set ytics (1, 2, 5, 10, 20, 50, 100)
set grid linecolor "#dddddd" linetype 1
set key bottom right box linecolor "#999999" opaque width 1
"""


def plot_speed_and_size(target: Path, nanoseconds: dict[tuple[str, str], float], sizes: dict[str, int]) -> None:
    theirs = [layout for layout in LABELS if layout.startswith("KenLM")]
    ours = [layout for layout in LABELS if layout not in theirs]
    series = [
        ("KenLM, word by word", theirs, "single", "pointtype 5", "#d55e00"),
        ("gramstore, word by word", ours, "single", "pointtype 7", "#0072b2"),
        ("gramstore, in a batch", ours, "batch", "pointtype 9", "#007a5a"),
    ]
    speeds = [1e3 / nanoseconds[layout, mode] for _, layouts, mode, _, _ in series for layout in layouts]
    script, plots = [SETTINGS, f"set yrange [{min(speeds) / 1.5}:{max(speeds) * 1.5}]"], []
    for index, (title, layouts, mode, point, colour) in enumerate(series):
        points = {layout: (sizes[layout] / 1e6, 1e3 / nanoseconds[layout, mode]) for layout in layouts}
        script += [f"$series{index} << END", *(f"{size} {speed}" for size, speed in points.values()), "END"]
        for layout, (size, speed) in points.items():
            position = LABEL_POSITIONS.get((layout, mode), "left offset 1,0")
            script.append(f'set label "{LABELS[layout]}" at {size},{speed} {position} font ",11" textcolor "{colour}"')
        plots.append(f'$series{index} using 1:2 with points {point} linecolor "{colour}" title "{title}"')
    source = target.with_suffix(".gnuplot")
    source.write_text("\n".join([*script, "plot " + ", ".join(plots), ""]))
    target.write_text(execute(["gnuplot"], source).output)
    print(f"\nDraws the plot of speed against size is in {target}")
