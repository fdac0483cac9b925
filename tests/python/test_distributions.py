"""Tests the wheels, and the KenLM programs that they install, in an otherwise empty environment."""

import re
import shutil
import signal
import subprocess
import sys
import time
from importlib import metadata

import gramstore
import kenlm
import pytest
import tomllib
from conftest import BINARY, FIXTURES, ROOT, given_folder, sentences

PROSE = (FIXTURES / "prose.txt").read_bytes()


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python", "--quiet", "install", "--no-index"]
    subprocess.run([*pip, *given_folder("GRAMSTORE_WHEELS").glob("*.whl")], check=True)
    return folder / "bin"


def test_the_first_lines_of_the_manual_run_without_numpy(sandbox, programs):
    shutil.copy(FIXTURES / "prose.txt", sandbox.folder / "corpus.txt")
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1]
    printed = sandbox.python("-c", code, program=programs / "python")
    assert float(printed) == gramstore.Model(sandbox.folder / "my.model").score("A build reads the store.")
    needs_numpy = "import kenlm; kenlm.Model('my.model').beam(1)"
    assert b"pip install numpy" in sandbox.python("-c", needs_numpy, program=programs / "python", status=1)


def test_kenlm_has_our_own_classes():
    assert all(getattr(kenlm, name) is getattr(gramstore, name) for name in kenlm.__all__)
    assert metadata.version("gramstore-kenlm") == gramstore.__version__
    assert metadata.requires("gramstore-kenlm") == [f"gramstore=={gramstore.__version__}"]


def test_the_alias_satisfies_a_requirement_for_kenlm(sandbox, programs):
    python = programs / "python"
    for requirement in ["kenlm", "kenlm>=0.2", "kenlm==0.3.0"]:
        report = sandbox.python("-m", "pip", "--python", python, "install", "--no-index", "--dry-run", requirement)
        assert b"already satisfied: kenlm" in report
    names = "from importlib import metadata; print(*(found.name for found in metadata.distributions()))"
    assert b"kenlm" in sandbox.python("-c", names, program=python).split()


def test_the_alias_has_no_code_and_cannot_be_published():
    alias = metadata.distribution("kenlm")
    assert alias.requires == [f"gramstore-kenlm=={gramstore.__version__}"]
    assert all(file.parts[0].endswith(".dist-info") for file in alias.files)
    assert alias.version.endswith("+gramstore") and "Private :: Do Not Upload" in alias.metadata.get_all("Classifier")


def test_the_programs_write_what_the_command_writes(sandbox, programs):
    def pipeline(run):
        arpa = run("lmplz", "-o", "3", "--prune=0", "1", "--discount_fallback", stdin=PROSE)
        sandbox.write("lm.arpa", arpa)
        run("filter", "single", "model:lm.arpa", "few \udce9.arpa", stdin=PROSE[:2000])
        run("build_binary", "-q", "8", "trie", "few \udce9.arpa", "lm.bin")
        run("lmplz", "--no-such-flag", status=2)
        error = run("query", "absent.bin", status=1)
        return arpa, (sandbox.folder / "lm.bin").read_bytes(), run("query", "lm.bin", stdin=PROSE), error

    expected = pipeline(lambda *words, **more: sandbox.python(*words, program=BINARY, **more))
    assert b"Perplexity including OOVs" in expected[2]
    python = programs / "python"
    assert (
        pipeline(lambda *words, **more: sandbox.python("-m", "gramstore", *words, program=python, **more)) == expected
    )
    assert pipeline(lambda name, *words, **more: sandbox.python(*words, program=programs / name, **more)) == expected


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_program_and_removes_its_files(sandbox, programs, number):
    command = [programs / "lmplz", "-o", "3", "-T", sandbox.folder]
    pipe = subprocess.PIPE
    restore_sigint = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, preexec_fn=restore_sigint) as process:
        while process.poll() is None and not list(sandbox.folder.iterdir()):
            time.sleep(0.01)
        process.send_signal(number)
        assert process.wait(60) == -number
        assert b"Traceback" not in process.stderr.read() and not list(sandbox.folder.iterdir())


def test_a_signal_leaves_no_part_of_a_file(sandbox, programs):
    text = sandbox.write("text.txt", "\n".join(sentences(1, 100_000, words=100_000)))
    (out := sandbox.folder / "out").mkdir()
    command = [programs / "lmplz", "-o", "5", "--discount_fallback", "--text", text, "--arpa", out / "lm.arpa"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        assert any(b"writing" in line for line in process.stderr)
        while not list(out.iterdir()):
            time.sleep(0.001)
        process.terminate()
    assert [file.name for file in out.iterdir()] in ([], ["lm.arpa"])


def test_the_root_and_the_released_folders_describe_the_same_packages():
    def project(folder):
        table = tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
        licences = [(ROOT / folder / file).read_bytes() for file in table["license-files"]]
        return table | {"readme": None, "license-files": licences}

    assert project(".") == project("pipelines/python") == project("store/python")
    assert project("store/python-kenlm") == project("pipelines/python-kenlm")


def test_the_wheel_has_the_notices_of_the_crates_and_of_their_c_libraries():
    [notices] = [file for file in metadata.files("gramstore") if file.name == "THIRD-PARTY-NOTICES.txt"]
    text = notices.read_text(encoding="utf-8")
    assert all(name in text for name in ["pyo3 ", "Apache Arrow", "zstd/LICENSE", "xz/COPYING.0BSD"])
