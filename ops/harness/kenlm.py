"""Builds KenLM from its source package, and runs its programs."""

import json
import re
import subprocess
import sys
import tarfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .running import ProcessResult, execute, warm

VERSION = "0.3.0"
# This project's beam benchmark for KenLM's library. It is compiled separately from KenLM's CMake build.
BEAM = "kenlm_beam"
PROGRAMS = ("lmplz", "build_binary", "query", "kenlm_benchmark", BEAM)
# KenLM's default maximum order, which also sets the size of its states.
DEFAULT_MAX_ORDER = 6
# KenLM's release flags, plus all instructions of this CPU for fairness, since gramstore selects those at run time.
FLAGS = ["-O3", "-DNDEBUG", "-march=native"]
LIBRARIES = ["-lkenlm", "-lkenlm_util", "-lz", "-lbz2", "-llzma"]
BEAM_SOURCE = Path(__file__).with_name("kenlm_beam.cc")


class KenLM:
    def __init__(self, folder: Path, order: int = DEFAULT_MAX_ORDER, needed: Sequence[str] = PROGRAMS) -> None:
        self.folder = folder
        self.max_order = max(order, DEFAULT_MAX_ORDER)
        self.programs = folder / f"native-{self.max_order}" / "bin"
        if not all((self.programs / program).exists() for program in needed):
            self.install(needed)

    def install(self, needed: Sequence[str]) -> None:
        print(f"building {self.describe()}", file=sys.stderr)
        source, build = self.folder / f"kenlm-{VERSION}", self.programs.parent
        if not source.exists():
            pip = [sys.executable, "-m", "pip", "-q", "download", "--no-deps", "--no-binary", "kenlm"]
            execute([*pip, f"kenlm=={VERSION}", "--dest", self.folder])
            with tarfile.open(self.folder / f"kenlm-{VERSION}.tar.gz") as archive:
                archive.extractall(self.folder)
        max_order = f"-DKENLM_MAX_ORDER={self.max_order}"
        release = ["-DCMAKE_BUILD_TYPE=Release", f"-DCMAKE_CXX_FLAGS_RELEASE={' '.join(FLAGS)}"]
        execute(["cmake", "-S", source, "-B", build, *release, max_order])
        targets = [program for program in needed if program != BEAM]
        execute(["cmake", "--build", build, "--parallel", "2", "--target", *targets])
        if BEAM in needed:
            paths = [f"-I{source}", f"-L{build / 'lib'}"]
            execute(["c++", *FLAGS, max_order, *paths, BEAM_SOURCE, *LIBRARIES, "-o", self.programs / BEAM])

    def describe(self) -> str:
        compiler = execute(["c++", "--version"]).output.splitlines()[0]
        return f"KenLM {VERSION} with {' '.join(FLAGS)} -DKENLM_MAX_ORDER={self.max_order}, by {compiler}"

    def estimate(self, text: Path, arpa: Path, flags: str) -> ProcessResult:
        warm(text)
        files: list[str | Path] = ["--text", text, "--arpa", arpa, "-T", f"{self.folder}/"]
        return execute([self.programs / "lmplz", "-S", "4G", *flags.split(), *files])

    def binarize(self, arpa: Path, binary: Path, flags: str) -> ProcessResult:
        warm(arpa)
        return execute([self.programs / "build_binary", *flags.split(), arpa, binary])

    def word_ids(self, binary: Path, text: Path) -> Path:
        ids = binary.with_name(f"{binary.name}.ids")
        with text.open("rb") as source, ids.open("wb") as out:
            command: list[str | Path] = [self.programs / "kenlm_benchmark", "-v", "-m", binary]
            subprocess.run(command, stdin=source, stdout=out, stderr=subprocess.DEVNULL, check=True)
        return ids

    def stream(self, binary: Path, ids: Path) -> Any:
        """Runs kenlm_benchmark, which copies the model into huge pages. Returns `ns` and `checksum`."""
        finished = execute([self.programs / "kenlm_benchmark", "-q", "-t", "1", "-m", binary], ids)
        seconds = re.findall(r"Seconds per query.*Wall: (\S+)", finished.output)[0]
        checksum = re.findall(r"Probability sum: (\S+)", finished.log)[0]
        return {"ns": float(seconds) * 1e9, "checksum": float(checksum)}

    def beam(self, binary: Path, text: Path) -> Any:
        return json.loads(execute([self.programs / BEAM, binary, text]).output)

    def query(self, binary: Path, text: Path) -> ProcessResult:
        return execute([self.programs / "query", "-v", "summary", binary], text)


def perplexity_of(query: ProcessResult) -> float:
    return float(re.findall(r"including OOVs:\s+(\S+)", query.output)[0])
