"""Inputs from S3, push and pull."""

import gzip
import io
import json
import shutil
import socket
import threading

import pytest
from conftest import ROOT, sentences
from s3 import BUCKET, CREDENTIALS, running

URL = f"s3://{BUCKET}/stores/a b"
FOLDER = "stores/a b"


@pytest.fixture
def s3(sandbox):
    with running() as server:
        sandbox.env |= server.env | {"GRAMSTORE_RETRY_SECONDS": "0.5"}
        yield server


def one(sandbox, *arguments):
    [line] = sandbox.lines(*arguments)
    return line


def segments(sandbox, store="store"):
    return {kind: segment["file"] for kind, segment in one(sandbox, "info", store)["segments"].items()}


def build_large(sandbox):
    """Builds a segment large enough to be transferred in three parts."""
    counts = sandbox.write("counts", "".join(f"{'long' * 50}{word}\t{word + 1}\n" for word in range(90_000)))
    sandbox.run("build", "store", counts)


def cut(request, environ, respond):
    environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
    respond("500 Cut", [])
    return [b""]


def test_inputs_give_what_local_files_give_and_only_changes_are_fetched(sandbox, s3):
    for number in range(1010):
        content = gzip.compress(f"word {number}\t{number + 1}\nword\t1\n".encode())
        s3.put(f"in put/{number // 1000}/part+{number}.gz", content)
        sandbox.write(f"local/{number}.gz", content)
    for key in ["in put/", "in put/0/", "in put/_SUCCESS"]:
        s3.put(key, b"")
    s3.put("in put too", b"stray\t1\n")
    sandbox.write("job.toml", f"store = 'store'\ninputs = ['s3://{BUCKET}/in put']\nformat = 'counts'")
    assert one(sandbox, "run", "job.toml")["parsed_shards"] == 1010
    assert s3.seen("continuation-token")
    sandbox.run("build", "fresh", "local", "--format", "counts")
    assert segments(sandbox) == segments(sandbox, "fresh")
    assert one(sandbox, "info", "store")["inputs"][0]["name"] == f"s3://{BUCKET}/in put/0/part+0.gz"

    s3.put("in put/0/part+7.gz", b"word\t100\n")
    s3.client.delete_object(Bucket=BUCKET, Key="in put/0/part+8.gz")
    s3.requests.clear()
    assert one(sandbox, "run", "job.toml")["parsed_shards"] == len(s3.seen("GET", ".gz?")) == 1
    assert one(sandbox, "count", "store", "word")["count"] == 1008 + 100

    for key, count in [("in put/1/part+100[12].gz", 2), ("*/1", 10), ("in put/1/", 10), ("in put/1/part+1003.gz", 1)]:
        sandbox.run("build", "some[1]", f"s3://{BUCKET}/{key}", "--format", "counts")
        assert one(sandbox, "count", "some[1]", "word")["count"] == count
    assert "no object has this name" in sandbox.run("build", "none", f"s3://{BUCKET}/in", status=1)
    assert "bucket does not exist" in sandbox.run("build", "none", "s3://absent/in", status=1)


def test_inputs_that_were_staged_elsewhere_are_not_downloaded(sandbox, s3):
    def shard(number, count):
        return "".join(f"{'long' * 20}{number} {word}\t{count}\n" for word in range(40_000))

    def build(*flags):
        s3.requests.clear()
        sandbox.run("build", "store", inputs, "--staged", "parsed", "--segments", "counts", *flags)
        sandbox.run("build", "fresh", "local", "--segments", "counts", *flags)
        assert segments(sandbox) == segments(sandbox, "fresh")
        ranges = [request.rpartition("bytes=")[2].split("-") for request in s3.seen("GET", "bytes=")]
        return sum(int(last) + 1 - int(first) for first, last in ranges) / len(shard(0, 1))

    inputs = f"s3://{BUCKET}/in"
    for number in range(3):
        s3.put(f"in/{number}", sandbox.write(f"local/{number}", shard(number, 1)).read_bytes())
        sandbox.run("stage", "parsed", f"{inputs}/{number}")
    assert build() < 0.5
    s3.put("in/1", sandbox.write("local/1", shard(1, 2)).read_bytes())
    assert 1 < build() < 2.5
    assert build("--keep-tags") > 3


def test_only_missing_segments_move_and_the_version_switches_last(sandbox, s3):
    sandbox.build(sentences(1, 100))
    assert "no published version" in sandbox.run("pull", URL, "copy", status=1)
    assert one(sandbox, "push", "store", URL)["segments"] == one(sandbox, "pull", URL, "copy")["segments"] == 3
    assert [request.split("?")[0].rsplit("/")[-1] for request in s3.seen("PUT", "stores")[-2:]] == ["1.json", "CURRENT"]
    for bits in ["8", "9"]:
        sandbox.build(sentences(1, 100), "--lm-bits", bits)
    s3.requests.clear()
    for arguments in [("push", "store", URL), ("pull", URL, "copy")]:
        results = [one(sandbox, *arguments) for _ in range(2)]
        assert [(result["version"], result["switched"], result["segments"]) for result in results] == [
            (3, True, 1),
            (3, False, 0),
        ]
    assert not s3.seen("GET", ".counts") and segments(sandbox, "copy") == segments(sandbox)

    sandbox.run("rollback", "store")
    sandbox.run("push", "store", URL)
    assert one(sandbox, "pull", URL, "copy", "--keep", "0")["version"] == 2
    assert [line["version"] for line in sandbox.lines("versions", "copy")] == [2]
    sandbox.run("verify", "copy")

    sandbox.run("build", "stranger", "text.txt", "--order", "2")
    assert "another version 1" in sandbox.run("push", "stranger", URL, status=1)
    for _ in range(3):
        sandbox.run("build", "stranger", "text.txt")
    assert "not a copy" in sandbox.run("push", "stranger", URL, status=1)
    sandbox.run("gc", "stranger", "--keep", "1")
    assert "not a copy" in sandbox.run("pull", URL, "stranger", "--keep", "1", status=1)
    assert s3.get(f"{FOLDER}/CURRENT") == b"2\n"
    sandbox.run("build", "copy", "text.txt")
    assert one(sandbox, "push", "copy", URL)["version"] == 4


def test_an_interrupted_transfer_leaves_the_old_version(sandbox, s3):
    sandbox.build(["old"])
    sandbox.run("push", "store", URL)
    sandbox.run("pull", URL, "copy")
    build_large(sandbox)
    for step in ["partNumber=2", "versions/2.json", "CURRENT"]:
        s3.fault = lambda request, *rest, step=step: (
            request.startswith("PUT") and step in request and cut(request, *rest)
        )
        sandbox.run("push", "store", URL, status=1)
        assert one(sandbox, "pull", URL, "copy")["version"] == 1
        assert "Uploads" not in s3.client.list_multipart_uploads(Bucket=BUCKET)
    s3.fault = None
    assert s3.seen("PUT", "partNumber=3") and one(sandbox, "push", "store", URL)["segments"] == 0

    def half(request, environ, respond):
        if f"bytes={8 << 20}" in request:
            return [b"".join(s3.moto(environ, respond))[:1000]]

    s3.fault = half
    sandbox.run("pull", URL, "copy", status=1)
    reached, release = threading.Event(), threading.Event()

    def stall(request, *_):
        if f"bytes={16 << 20}" in request:
            reached.set()
            release.wait(60)

    s3.fault = stall
    with sandbox.start("pull", URL, "copy") as pull:
        assert reached.wait(60)
        pull.kill()
    release.set()
    assert one(sandbox, "count", "copy", "old")["count"] == 1
    sandbox.run("pull", URL, "copy")
    assert segments(sandbox, "copy") == segments(sandbox)


def test_damage_is_found_on_either_side(sandbox, s3):
    sandbox.build(sentences(1, 100), "--segments", "counts")
    name = f"segments/{segments(sandbox)['counts']}"
    good = (sandbox.store / name).read_bytes()
    bad = good[:1000] + bytes([good[1000] ^ 1]) + good[1001:]

    def garble(request, environ, _):
        if request.startswith("PUT") and name in request:
            environ["wsgi.input"].read(len(good))
            environ["wsgi.input"] = io.BytesIO(bad)

    s3.fault = garble
    assert "differs from what was sent" in sandbox.run("push", "store", URL, status=1)
    s3.fault = None
    assert s3.keys(FOLDER) == [f"{FOLDER}/{name}"] and one(sandbox, "push", "store", URL)["segments"] == 1

    s3.put(f"{FOLDER}/{name}", bad)
    assert "push --verify" in sandbox.run("pull", URL, "copy", status=1)
    assert not (sandbox.folder / "copy/CURRENT").exists()
    assert one(sandbox, "push", "store", URL, "--verify")["segments"] == 1
    (sandbox.store / name).write_bytes(bad)
    assert "damaged" in sandbox.run("push", "store", f"{URL}/other", status=1)
    assert one(sandbox, "pull", URL, "store")["segments"] == 1 and (sandbox.store / name).read_bytes() == good


def test_follow_survives_failures(sandbox, s3):
    with sandbox.start("pull", URL, "copy", "--follow", "--poll", "0.02", "--json") as follower:
        watchdog = threading.Timer(120, follower.kill)
        watchdog.start()
        try:
            assert "no published version" in follower.stderr.readline()
            for version in [1, 2]:
                sandbox.build(["mark"] * version)
                sandbox.run("push", "store", URL)
                assert json.loads(follower.stdout.readline())["version"] == version
                assert one(sandbox, "count", "copy", "mark")["count"] == version
        finally:
            watchdog.cancel()
            follower.kill()


def test_credentials_reach_no_log_and_no_file(sandbox, s3):
    def quote_request(_, environ, respond):
        respond("403 Forbidden", [])
        return [
            f"<Error>denied {environ['HTTP_AUTHORIZATION']} {environ['HTTP_X_AMZ_SECURITY_TOKEN']}</Error>".encode()
        ]

    sandbox.build(["a"])
    s3.fault = quote_request
    with_password = f"s3://id:{CREDENTIALS['AWS_SECRET_ACCESS_KEY']}@{BUCKET}/a"
    commands = [
        ("build", "store", f"{URL}/"),
        ("push", "store", URL),
        ("pull", URL, "store"),
        ("build", "store", with_password),
    ]
    texts = [sandbox.run(*command, status=1) for command in commands]
    texts.append(sandbox.run("sql", "store", "SELECT error FROM runs"))
    assert "denied" in texts[0] and "denied" in texts[-1]
    texts += [file.read_bytes().decode("latin1") for file in sandbox.store.rglob("*") if file.is_file()]
    assert not [secret for secret in CREDENTIALS.values() for text in texts if secret in text]


def test_bad_arguments_and_variables_are_reported(sandbox, s3):
    sandbox.build(["a"])
    for command in [("build", URL, "text.txt"), ("pull", "store", URL), ("stage", URL, "text.txt")]:
        assert "must be local" in sandbox.run(*command, status=1)
    for name in ["AWS_ENDPOINT_URL", "AWS_REGION", "AWS_SESSION_TOKEN"]:
        sandbox.env[name] += "\r"
        assert name in sandbox.run("push", "store", URL, status=1)
        sandbox.env |= s3.env


def test_a_cluster_may_keep_its_tables_there(sandbox, s3):
    sandbox.build(sentences(1, 100), "--order", "3")
    local = segments(sandbox)
    sandbox.build(sentences(1, 100), "--order", "3", "--cluster", "embedded", "--cluster-dir", URL)
    assert segments(sandbox) == local and s3.seen("PUT", "parquet") and not s3.keys(FOLDER)


def test_a_folder_works_as_a_remote(sandbox):
    sandbox.build(["a"])
    sandbox.run("push", "store", "../" + sandbox.folder.name + "/shared")
    sandbox.run("pull", (sandbox.folder / "shared").as_uri(), "copy")
    assert segments(sandbox, "copy") == segments(sandbox, "shared") == segments(sandbox)
    assert "store of its own" in sandbox.run("push", "store", "copy", status=1)


def test_a_store_of_the_first_release_moves_too(sandbox):
    shutil.copytree(ROOT / "tests/fixtures/format-1", sandbox.store)
    for version in [2, 5, 7]:
        if version == 7:
            sandbox.build(["a"])
        sandbox.run("push", "store", "shared", "--at", version)
        assert one(sandbox, "pull", "shared", "copy")["version"] == version
