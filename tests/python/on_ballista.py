"""Builds on a real scheduler and two executors. ops/test-cluster runs these; ops/test does not collect them."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest
from conftest import ROOT, sentences
from s3 import BUCKET, running


def free_ports(count):
    """Returns the first of `count` consecutive free ports, below the system's ephemeral range."""
    for first in range(20000, 30000, count):
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


class Cluster:
    def __init__(self, sandbox):
        self.state = sandbox.folder / "cluster"
        self.env = sandbox.env | {"GRAMSTORE_CLUSTER_STATE": str(self.state)}
        self.url = self.script("start", str(free_ports(7)))

    def script(self, *arguments):
        return subprocess.check_output([ROOT / "ops/cluster", *arguments], env=self.env, text=True).strip()

    def pid(self, name):
        return int((self.state / f"{name}.pid").read_text())

    def jobs(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.url.replace("df:", "http:") + "/api/jobs", timeout=10) as reply:
            return [job["status"] for job in json.load(reply)]

    def await_jobs(self, are_as_wanted):
        deadline = time.monotonic() + 8
        while not are_as_wanted(self.jobs()):
            assert time.monotonic() < deadline, self.jobs()
            time.sleep(0.05)

    def tasks(self, executor):
        return sum(log.read_text().count("Finished task") for log in (self.state / executor).glob("executor*"))


@pytest.fixture
def s3(sandbox):
    with running() as server:
        sandbox.env |= server.env | {"AWS_ALLOW_HTTP": "true"}
        yield server


@pytest.fixture
def cluster(sandbox, s3):
    started = Cluster(sandbox)
    yield started
    started.script("stop")


def build(sandbox, *arguments):
    sandbox.run("build", "store", *arguments)
    return published(sandbox)


def published(sandbox):
    [info] = sandbox.lines("info", "store")
    return {
        kind: (sandbox.store / "segments" / segment["file"]).read_bytes() for kind, segment in info["segments"].items()
    }


def write_counts(sandbox, lines):
    """Writes counts in three shards that repeat each other's n-grams."""
    for shard in range(3):
        sandbox.run(
            "build", "source", sandbox.write("part", "\n".join(sentences(shard, lines))), "--segments", "counts"
        )
        rows = sandbox.run("sql", "source", "SELECT gram, count FROM counts", "--output", "csv")
        sandbox.write(f"counts/{shard}.csv", rows)


def test_segments_are_those_of_a_local_build_and_both_executors_work(sandbox, cluster):
    write_counts(sandbox, 20_000)
    for shard in range(3):
        sandbox.run("stage", "parsed", f"counts/{shard}.csv")
    assert build(sandbox, "counts", "--staged", "parsed", "--cluster", cluster.url) == build(sandbox, "counts")
    assert cluster.tasks("executor-1") > 0 and cluster.tasks("executor-2") > 0

    sandbox.write("job.toml", f"store = 'store'\ninputs = 'part'\ncluster = '{cluster.url}'\ncluster-dir = 'a folder'")
    sandbox.run("run", "job.toml")
    assert published(sandbox) == build(sandbox, "part")
    sandbox.run("export", "store", "model.arpa", "--to", "arpa")
    sandbox.write("stops", "the\t2\nthe of the\t1\n")
    for arguments in [("model.arpa", "--lm-layout", "trie"), ("stops",)]:
        assert build(sandbox, *arguments, "--cluster", cluster.url) == build(sandbox, *arguments)
    overflow = sandbox.write("overflow", f"a b\t{2**64 - 1}\na b\t1\n")
    assert "overflow" in sandbox.run("build", "store", overflow, "--cluster", cluster.url, status=1)


@pytest.mark.parametrize("timeout", ["0.001", "1", None])
def test_an_abandoned_query_is_cancelled(sandbox, cluster, timeout):
    for executor in ["executor-1", "executor-2"]:
        os.kill(cluster.pid(executor), signal.SIGSTOP)
    flags = ["--cluster", cluster.url, "--cluster-timeout", timeout or "600"]
    with sandbox.start("build", "store", sandbox.write("text", "a b"), *flags) as building:
        if timeout is None:
            cluster.await_jobs(lambda jobs: jobs == ["Running"])
            building.terminate()
        _, log = building.communicate(timeout=30)
    assert building.returncode != 0 and ("took more than" in log) == (timeout is not None)
    cluster.await_jobs(lambda jobs: jobs == ["Failed"])


def test_the_tables_may_be_in_object_storage(sandbox, s3, cluster):
    write_counts(sandbox, 500)
    assert build(sandbox, "counts", "--cluster", cluster.url, "--cluster-dir", f"s3://{BUCKET}/work") == build(
        sandbox, "counts"
    )
    assert s3.seen("PUT", "sorted_", "/2.parquet") and not s3.keys("work")


def test_it_listens_on_loopback_only(cluster):
    folders = [Path(f"/proc/{cluster.pid(name)}/fd") for name in ["scheduler", "executor-1", "executor-2"]]
    sockets = {
        os.path.realpath(file).rpartition("socket:")[2].strip("[]") for folder in folders for file in folder.iterdir()
    }
    rows = [line.split() for table in Path("/proc/net").glob("tcp*") for line in table.read_text().splitlines()[1:]]
    listening = [row[1].split(":")[0] for row in rows if row[3] == "0A" and row[9] in sockets]
    assert len(listening) >= 3 and set(listening) == {"0100007F"}


@pytest.mark.parametrize("victims", [["executor-1"], ["executor-1", "executor-2"], ["scheduler"]], ids="+".join)
def test_a_lost_process_gives_the_right_version_or_none(sandbox, cluster, victims):
    write_counts(sandbox, 20_000)
    right, old = build(sandbox, "counts"), build(sandbox, "counts", "--order", "1")
    with sandbox.start("build", "store", "counts", "--cluster", cluster.url, "--cluster-timeout", "75") as building:
        try:
            while cluster.tasks("executor-1") < 10:
                assert building.poll() is None
                time.sleep(0.02)
            for victim in victims:
                os.kill(cluster.pid(victim), signal.SIGKILL)
            _, log = building.communicate(timeout=300)
        finally:
            building.kill()
    print(log)
    assert (building.returncode, published(sandbox)) in [(0, right), (1, old)]
    assert building.returncode == 0 or ("the cluster failed" in log and "took more than" not in log)
    sandbox.run("verify", "store")


def test_an_unresponsive_scheduler_is_reported(sandbox):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"df://127.0.0.1:{silent.getsockname()[1]}"
        for cause in ["refused", "does not answer as a scheduler"]:
            with sandbox.start("build", "store", sandbox.write("text", "a b"), "--cluster", url) as building:
                _, log = building.communicate(timeout=30)
            assert building.returncode == 1 and f"cannot reach the scheduler at {url}" in log and cause in log
            silent.listen()
