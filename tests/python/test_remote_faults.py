"""Push and pull with each fault at each request, in races, and on servers with missing features."""

import fcntl
import itertools
import json
import os
import random
import re
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from s3 import BUCKET
from standin import CUT, error, standing_in

URL = f"s3://{BUCKET}/copy"
# A fault that delays the request until the command has exited, and then applies it.
LATE = "late"
FAULTS = [(LATE, True), *itertools.product([CUT, 409, 500, 503], [False, True])]
WAIT_TIMEOUT_SECONDS = 60
ROUNDS = 200


def publish(sandbox, mark, padding=0):
    """Publishes a version with one segment, in which the word "mark" has the count `mark`."""
    rows = [f"mark\t{mark}\n", *(f"{'long' * 250}{word}\t1\n" for word in range(padding))]
    sandbox.run("build", "store", sandbox.write("counts", "".join(rows)), "--format", "counts")


def files_of(sandbox, version):
    name = f"versions/{version}.json"
    segments = json.loads((sandbox.store / name).read_bytes())["segments"]
    names = [name, *(f"segments/{segment['checksum']}.{kind}" for kind, segment in segments.items())]
    return {f"copy/{name}": (sandbox.store / name).read_bytes() for name in names}


def pushed(sandbox, version):
    return files_of(sandbox, version) | {"copy/CURRENT": f"{version}\n".encode()}


def published(sandbox, objects):
    """Returns the published version, or 0 if none. Asserts that each version with a descriptor is complete."""
    described = [int(number) for key in objects for number in re.findall(r"versions/(\d+)\.json$", key)]
    version = int(objects.get("copy/CURRENT", 0))
    assert version == 0 or version in described
    for number in described:
        assert all(objects.get(key) == content for key, content in files_of(sandbox, number).items())
    return version


def finish(process):
    with process:
        try:
            _, log = process.communicate(timeout=WAIT_TIMEOUT_SECONDS)
        finally:
            process.kill()
    return process.returncode, log


def run_with_fault(sandbox, objects, arguments, number, fault, lasts):
    """Returns the exit status, the log, and the objects once every request has had its effect."""
    status, is_applied = fault
    ended = threading.Event()
    with standing_in(objects) as standin:

        def intercept(request):
            if request.number < number or (request.number > number and not lasts):
                return None
            if status == LATE:
                ended.wait(WAIT_TIMEOUT_SECONDS)
                return None
            if is_applied and request.number == number:
                standin.apply(request)
            return error(status)

        standin.intercept = intercept
        settings = {"GRAMSTORE_RETRY_SECONDS": "0" if lasts else "30"}
        settings |= {"AWS_TIMEOUT": "1s"} if status == LATE else {}
        try:
            outcome = finish(sandbox.start(*arguments, env=standin.env | settings))
        finally:
            ended.set()
    return *outcome, standin.objects


def for_every_fault(sandbox, objects, arguments, trial):
    with standing_in(objects) as standin:
        sandbox.run(*arguments, env=standin.env)
    cases = list(itertools.product(range(1, len(standin.requests) + 1), FAULTS, [False, True]))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda case: trial(*case), cases))
    print(f"{len(standin.requests)} requests, {len(cases)} runs")


@pytest.mark.parametrize("old", [0, 1])
def test_a_push_leaves_the_old_version_or_the_new_whichever_request_fails(sandbox, old):
    publish(sandbox, 1)
    # When an old version exists, the segment is uploaded in two parts, and the old one is removed.
    publish(sandbox, 2, padding=8500 * old)
    before = pushed(sandbox, 1) if old else {}
    arguments = ["push", "store", URL, *["--keep", "1"] * old]

    def trial(number, fault, lasts):
        status, log, objects = run_with_fault(sandbox, before, arguments, number, fault, lasts)
        case = f"{fault} at request {number}, lasting: {lasts}\n{log}"
        assert status == 0 or (status == 1 and lasts), case
        assert published(sandbox, objects) in ([2] if status == 0 else [old, 2]), case
        if lasts:
            with standing_in(objects) as standin:
                sandbox.run(*arguments, env=standin.env)
            objects = standin.objects
        assert sorted(objects) == sorted(pushed(sandbox, 2)) and published(sandbox, objects) == 2, case

    for_every_fault(sandbox, before, arguments, trial)


def test_a_pull_leaves_the_old_version_or_the_new_whichever_request_fails(sandbox):
    publish(sandbox, 1)
    sandbox.run("pull", "store", "old")
    publish(sandbox, 2)
    objects = pushed(sandbox, 2)
    copies = itertools.count()

    def trial(number, fault, lasts):
        copy = shutil.copytree(sandbox.folder / "old", sandbox.folder / f"copy-{next(copies)}")
        status, log, _ = run_with_fault(sandbox, objects, ["pull", URL, copy], number, fault, lasts)
        assert status == (1 if lasts else 0), log
        assert sandbox.run("count", copy, "mark") == f"mark\t{1 if lasts else 2}\n"

    for_every_fault(sandbox, objects, ["pull", URL, "new"], trial)


def check_race(outcomes, current):
    (lower, log), (higher, _) = outcomes
    assert higher == 0 and current == b"3\n"
    assert lower == 0 or "publishes version 3" in log, log
    return lower


def test_of_two_pushes_to_a_bucket_the_higher_stays(sandbox):
    for mark in [1, 2, 3]:
        publish(sandbox, mark)
    rng = random.Random(1)
    statuses = set()
    with standing_in() as standin:
        for _ in range(ROUNDS):
            standin.objects = rng.choice([{}, pushed(sandbox, 1)])
            both_have_read = threading.Barrier(2, timeout=WAIT_TIMEOUT_SECONDS)
            first_writes = iter([rng.random() / 100, rng.random() / 100])

            def intercept(request, barrier=both_have_read, delays=first_writes):
                if (request.method, request.key) == ("PUT", "copy/CURRENT") and (delay := next(delays, None)):
                    barrier.wait()
                    time.sleep(delay)

            standin.intercept = intercept
            pushes = [sandbox.start("push", "store", URL, "--at", version, env=standin.env) for version in [2, 3]]
            statuses.add(check_race(list(map(finish, pushes)), standin.objects["copy/CURRENT"]))
    assert statuses == {0, 1}


def wait_until_blocked(pushes):
    deadline = time.monotonic() + WAIT_TIMEOUT_SECONDS
    waiting = re.compile(r"-> FLOCK\s+\w+\s+WRITE (\d+)")
    while not {str(push.pid) for push in pushes} <= set(waiting.findall(Path("/proc/locks").read_text())):
        assert time.monotonic() < deadline and all(push.poll() is None for push in pushes)
        time.sleep(0.002)


@pytest.mark.skipif(not os.path.exists("/proc/locks"), reason="only Linux shows who waits for a lock")
def test_of_two_pushes_to_a_folder_the_higher_stays(sandbox):
    for mark in [1, 2, 3]:
        publish(sandbox, mark)
    for version in [3, 2]:
        sandbox.run("push", "store", "copy", "--at", version)
    rng = random.Random(1)
    statuses = set()
    for _ in range(ROUNDS):
        sandbox.run("push", "store", "copy", "--at", 1)
        with open(sandbox.folder / "copy/push.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            pushes = {
                version: sandbox.start("push", "store", "copy", "--at", version) for version in rng.sample([2, 3], 2)
            }
            wait_until_blocked(pushes.values())
        outcomes = [finish(pushes[version]) for version in [2, 3]]
        statuses.add(check_race(outcomes, (sandbox.folder / "copy/CURRENT").read_bytes()))
    assert statuses == {0, 1}


@pytest.fixture
def standin(sandbox):
    """A fake S3 server that holds version 1 of a local store with three versions."""
    for mark in [1, 2, 3]:
        publish(sandbox, mark)
    with standing_in(pushed(sandbox, 1)) as server:
        sandbox.env |= server.env
        yield server


def test_another_store_that_gets_there_first_is_not_replaced(sandbox, standin):
    sandbox.run("build", "stranger", "counts", "--counts-layout", "ef")
    sandbox.run("push", "stranger", "theirs")
    theirs = sandbox.folder / "theirs"
    standin.objects.clear()

    def intercept(request):
        if (request.method, request.key) == ("PUT", "copy/CURRENT"):
            standin.objects |= {f"copy/{name}": (theirs / name).read_bytes() for name in ["CURRENT", "versions/1.json"]}

    standin.intercept = intercept
    assert "not a copy" in sandbox.run("push", "store", URL, status=1)
    assert standin.objects["copy/CURRENT"] == b"1\n"


@pytest.mark.parametrize("if_match", ["checked", "ignored", 501, 400, 412])
def test_a_server_without_if_match_is_warned_of(sandbox, standin, if_match):
    standin.if_match = if_match
    for version in [3, 2]:
        status, log = finish(sandbox.start("push", "store", URL, "--at", version))
        assert status == 0 and published(sandbox, standin.objects) == version
        assert ("warning" in log and "If-Match" in log) == (if_match != "checked")


def test_requests_are_retried_through_an_outage_of_more_than_a_minute(sandbox, standin):
    standin.intercept = lambda request: error(503)
    push = sandbox.start("push", "store", URL)
    warning = push.stderr.readline()
    standin.intercept = lambda request: None
    assert int(re.findall(r"answers 503; trying for another (\d+) s", warning)[0]) > 60
    assert finish(push)[0] == 0 and published(sandbox, standin.objects) == 3
    assert "GRAMSTORE_RETRY" in sandbox.run("push", "store", URL, status=1, env={"GRAMSTORE_RETRY_SECONDS": "soon"})


@pytest.mark.parametrize("key", ["copy/CURRENT", "copy/versions/1.json"])
@pytest.mark.parametrize("status", [403, 500, CUT])
def test_verify_repairs_damage_and_nothing_else(sandbox, standin, key, status):
    standin.intercept = lambda request: (request.method, request.key) == ("GET", key) and error(status)
    sandbox.run("push", "store", URL, "--verify", status=1, env={"GRAMSTORE_RETRY_SECONDS": "0"})
    assert standin.objects == pushed(sandbox, 1)

    standin.intercept = lambda request: None
    standin.objects[key] = b"damaged"
    assert "push --verify repairs it" in sandbox.run("push", "store", URL, status=1)
    sandbox.run("push", "store", URL, "--verify", "--at", 1)
    assert standin.objects == pushed(sandbox, 1)


def test_a_missing_list_permission_is_reported(sandbox, standin):
    standin.may_list = False
    sandbox.run("pull", URL, "reader")
    for arguments in [("push", "store", URL), ("pull", f"{URL}/absent", "new"), ("build", "new", f"{URL}/versions")]:
        assert "s3:ListBucket" in sandbox.run(*arguments, status=1)


def test_keep_removes_old_versions_and_only_those(sandbox, standin):
    others = {f"copy/{name}": b"other" for name in ["notes", "segments/notes.txt", "versions/old/a.json"]}
    standin.objects |= others | {f"copy/segments/{'0' * 32}.lm": b"of a push that was killed"}
    assert sandbox.lines("push", "store", URL, "--at", 2, "--keep", 2)[0]["removed"] == []
    assert sandbox.lines("push", "store", URL, "--keep", 2)[0]["removed"] == [1]
    assert standin.objects == others | files_of(sandbox, 2) | pushed(sandbox, 3)
    assert sandbox.lines("push", "store", URL, "--at", 1, "--keep", 1)[0]["removed"] == [2]
    assert standin.objects == others | files_of(sandbox, 3) | pushed(sandbox, 1)

    sandbox.run("push", "store", "shared", "--at", 1)
    sandbox.write("shared/segments/.draft-1-1", "of a push that was killed")
    sandbox.run("push", "store", "shared", "--keep", 0)
    shared = sandbox.folder / "shared"
    left = {f"copy/{file.relative_to(shared)}" for file in shared.rglob("*") if file.is_file()}
    assert left == {"copy/push.lock", *pushed(sandbox, 3)}


@pytest.mark.parametrize("may_list", [True, False])
@pytest.mark.parametrize("number", [2, 3, 4])
def test_a_pull_whose_object_vanishes_starts_again(sandbox, standin, number, may_list):
    def intercept(request):
        if request.number == number:
            standin.objects = pushed(sandbox, 3)

    standin.intercept, standin.may_list = intercept, may_list
    assert sandbox.lines("pull", URL, "reader")[0]["version"] == 3
    assert sandbox.run("count", "reader", "mark") == "mark\t3\n"
    standin.objects = {key: content for key, content in pushed(sandbox, 2).items() if "segments" not in key}
    assert "segments/" in sandbox.run("pull", URL, "reader", status=1)
