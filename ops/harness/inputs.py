"""Times builds from archives with many members, and from JSON Lines compared with plain text."""

import io
import json
import tarfile
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from .running import Bench, goal, median_run, run_interleaved, table

FEW, MANY = 4_000, 40_000
LINES_PER_MEMBER = 3


def members(text: Path, count: int) -> Iterator[tuple[str, bytes]]:
    with text.open("rb") as lines:
        for number in range(count):
            yield f"corpus/{number}.txt", b"".join(islice(lines, LINES_PER_MEMBER))


def write_zip(path: Path, text: Path, count: int) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members(text, count):
            archive.writestr(name, content)


def write_tar(path: Path, text: Path, count: int) -> None:
    with tarfile.open(path, "w:gz") as archive:
        for name, content in members(text, count):
            header = tarfile.TarInfo(name)
            header.size = len(content)
            archive.addfile(header, io.BytesIO(content))


def write_json_lines(path: Path, text: Path) -> None:
    with text.open(encoding="utf-8", newline="\n") as lines, path.open("w") as out:
        for number, line in enumerate(lines):
            print(json.dumps({"id": number, "text": line.rstrip("\n")}), file=out)


def run(bench: Bench) -> None:
    folder = bench.work / "inputs"
    folder.mkdir(exist_ok=True)
    text = bench.corpus / "train.txt"
    files = {"text": text, "JSON Lines": folder / "train.jsonl"}
    write_json_lines(files["JSON Lines"], text)
    for extension, write in {"zip": write_zip, "tar.gz": write_tar}.items():
        for count in (FEW, MANY):
            files[f"{extension} of {count:,}"] = folder / f"{count}.{extension}"
            write(folder / f"{count}.{extension}", text, count)

    contenders = {name: partial(bench.build, f"input-{path.name}", path) for name, path in files.items()}
    seconds = {name: median_run(runs).seconds for name, runs in run_interleaved(bench.build_rounds, contenders).items()}
    table("whole builds", ["input", "seconds"], [[name, f"{time:.2f}"] for name, time in seconds.items()])

    if bench.segment_files(f"input-{text.name}") != bench.segment_files(f"input-{files['JSON Lines'].name}"):
        raise SystemExit("JSON Lines and the plain text gave different segments")
    ratio = seconds["JSON Lines"] / seconds["text"]
    print(f"\nJSON Lines takes {ratio:.2f} times as long as the text ({goal(ratio, at_most=1.3)})")
    for extension in ("zip", "tar.gz"):
        few = seconds[f"{extension} of {FEW:,}"]
        growth = seconds[f"{extension} of {MANY:,}"] / few
        print(f"A {extension} of {FEW:,} members takes {few:.2f} s ({goal(few, at_most=5)})")
        print(f"Ten times as many take {growth:.1f} times as long ({goal(growth, at_most=15)})")
