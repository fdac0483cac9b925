"""Tests of the Python package, and of what needs a browser, a terminal, a C compiler or S3. ops/test runs them."""

import contextlib
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BINARY = os.environ.get("GRAMSTORE_BINARY", str(ROOT / "target/release/gramstore"))
FIXTURES = ROOT / "tests/fixtures"


def given_folder(name):
    assert name in os.environ, f"ops/test sets {name}"
    return Path(os.environ[name])


def sentences(seed, count, words=200):
    rng = random.Random(seed)
    letters = "abcdé"

    def word():
        rank = int((words + 1) ** rng.random())
        return "".join(letters[int(digit)] for digit in f"{rank // 25 % 5}{rank // 5 % 5}{rank % 5}") + "z" * (
            rank // 125
        )

    return [" ".join(word() for _ in range(rng.randint(1, 12))) for _ in range(count)]


class Sandbox:
    def __init__(self, folder):
        self.folder = folder
        self.store = folder / "store"
        # Keep the user's settings from directing a test to a real service.
        self.env = {key: value for key, value in os.environ.items() if not key.startswith(("AWS_", "GRAMSTORE_TOKEN"))}

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def start(self, *arguments, env=None):
        pipe = subprocess.PIPE
        command = [BINARY, *map(str, arguments)]
        env = self.env | (env or {})
        return subprocess.Popen(command, cwd=self.folder, env=env, stdin=pipe, stdout=pipe, stderr=pipe, text=True)

    def run(self, *arguments, stdin="", status=0, env=None):
        """Runs gramstore and checks its exit status. Returns stdout if status is 0, and stderr otherwise."""
        with self.start(*arguments, env=env) as process:
            try:
                out, log = process.communicate(stdin, timeout=300)
            finally:
                process.kill()
        assert process.returncode == status, log
        return log if status else out

    def python(self, *arguments, stdin=b"", status=0, env=None, program=sys.executable):
        """Like `run`, but starts a new Python interpreter, and takes and returns bytes."""
        command = [program, *map(str, arguments)]
        env = self.env | (env or {})
        done = subprocess.run(command, input=stdin, cwd=self.folder, env=env, capture_output=True, timeout=300)
        assert done.returncode == status, done.stderr.decode()
        return done.stderr if status else done.stdout

    def lines(self, *arguments, stdin=""):
        return [json.loads(line) for line in self.run(*arguments, "--json", stdin=stdin).splitlines()]

    def build(self, lines, *flags):
        self.run("build", "store", self.write("text.txt", "\n".join(lines)), "--format", "text", *flags)
        return self.store

    @contextlib.contextmanager
    def serving(self, *flags):
        with self.start("serve", "store", "--listen", "127.0.0.1:0", "--poll", "0.05", "--json", *flags) as server:
            try:
                yield json.loads(server.stdout.readline())["url"]
            finally:
                server.terminate()


@pytest.fixture
def sandbox(tmp_path):
    return Sandbox(tmp_path)
