"""Measures the wheel's clean build time and size, and trains a model with it in fresh virtual environments."""

import sys
import tempfile
from pathlib import Path

from .running import Bench, check_equal, execute, goal, table

ROOT = Path(__file__).parents[2]
PERPLEXITY = 111.8164
TRAIN = """
import sys, time, gramstore
start = time.perf_counter()
model = gramstore.train(sys.argv[1])
seconds = time.perf_counter() - start
lines = open(sys.argv[2], encoding="utf-8").read().splitlines()
print(10 ** (-sum(model.score_batch(lines)) / sum(len(line.split()) + 1 for line in lines)), seconds)
"""


def train_with(bench: Bench, requirement: str | Path, venv: Path, settings: dict[str, str]) -> list[str]:
    execute([sys.executable, "-m", "venv", venv])
    execute([venv / "bin/pip", "install", "--no-cache-dir", requirement], settings=settings)
    trained = execute([venv / "bin/python", "-I", "-c", TRAIN, bench.corpus / "train.txt", bench.corpus / "test.txt"])
    perplexity, seconds = map(float, trained.output.split())
    check_equal("the perplexity", round(perplexity, 4), PERPLEXITY)
    return [f"{perplexity:.4f}", f"{seconds:.1f}"]


def run(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        # CXX=false makes the build fail if it needs a C++ compiler.
        settings = {"CARGO_TARGET_DIR": str(folder / "target"), "CARGO_BUILD_JOBS": "2", "CXX": "false"}
        pip = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", temporary]
        minutes = execute([*pip, ROOT / "pipelines/python"], settings=settings).seconds / 60
        wheel = next(folder.glob("*.whl"))
        megabytes = wheel.stat().st_size / 1e6
        print(f"\n{wheel.name}: {megabytes:.1f} MB ({goal(megabytes, at_most=15)})")
        print(f"built from nothing in {minutes:.1f} minutes ({goal(minutes, at_most=6)})")
        sources: dict[str, str | Path] = {"wheel": wheel, "git": f"git+{ROOT.as_uri()}#subdirectory=pipelines/python"}
        rows = [[name, *train_with(bench, source, folder / name, settings)] for name, source in sources.items()]
    table("train on the reference text", ["installed from", "perplexity", "seconds"], rows)
