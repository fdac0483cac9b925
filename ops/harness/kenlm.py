"""KenLM, built from its source package."""

import re
import subprocess
import sys
import tarfile
from pathlib import Path

from .running import Finished, execute, warm

VERSION = "0.3.0"
PROGRAMS = ["lmplz", "build_binary", "query", "kenlm_benchmark"]


class KenLM:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.programs = folder / "build" / "bin"
        if all((self.programs / program).exists() for program in PROGRAMS):
            return
        print(f"building KenLM {VERSION}", file=sys.stderr)
        pip = [sys.executable, "-m", "pip", "-q", "download", "--no-deps", "--no-binary", "kenlm"]
        execute([*pip, f"kenlm=={VERSION}", "--dest", folder])
        with tarfile.open(folder / f"kenlm-{VERSION}.tar.gz") as archive:
            archive.extractall(folder)
        execute(["cmake", "-S", folder / f"kenlm-{VERSION}", "-B", folder / "build", "-DCMAKE_BUILD_TYPE=Release"])
        execute(["cmake", "--build", folder / "build", "--parallel", "2", "--target", *PROGRAMS])

    def estimate(self, text: Path, arpa: Path, flags: str) -> Finished:
        warm(text)
        files: list[str | Path] = ["--text", text, "--arpa", arpa, "-T", f"{self.folder}/"]
        return execute([self.programs / "lmplz", "-S", "4G", *flags.split(), *files])

    def binarize(self, arpa: Path, binary: Path, flags: str) -> Finished:
        warm(arpa)
        return execute([self.programs / "build_binary", *flags.split(), arpa, binary])

    def word_ids(self, binary: Path, text: Path) -> Path:
        ids = binary.with_name(f"{binary.name}.ids")
        with text.open("rb") as source, ids.open("wb") as out:
            command: list[str | Path] = [self.programs / "kenlm_benchmark", "-v", "-m", binary]
            subprocess.run(command, stdin=source, stdout=out, stderr=subprocess.DEVNULL, check=True)
        return ids

    def nanoseconds(self, binary: Path, ids: Path) -> float:
        output = execute([self.programs / "kenlm_benchmark", "-q", "-t", "1", "-m", binary], ids).output
        return float(re.findall(r"Seconds per query.*Wall: (\S+)", output)[0]) * 1e9

    def query(self, binary: Path, text: Path) -> Finished:
        return execute([self.programs / "query", "-v", "summary", binary], text)

    def perplexity(self, binary: Path, text: Path) -> float:
        return float(re.findall(r"including OOVs:\s+(\S+)", self.query(binary, text).output)[0])
