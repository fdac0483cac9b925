"""Where S3 credentials come from. The stand-in is also the instance metadata service."""

import itertools
import json

import pytest
from s3 import BUCKET, CREDENTIALS
from standin import CUT, error, standing_in

URL = f"s3://{BUCKET}/copy"
TOKEN = "latest/api/token"
ROLES = "latest/meta-data/iam/security-credentials/"
ROLE = {
    "AccessKeyId": "role-key-id",
    "SecretAccessKey": "role-secret",
    "Token": "role-token",
    "Expiration": "2999-01-01T00:00:00Z",
}


def metadata(request, role=ROLE):
    """Returns the metadata service's response, or None for a request to S3."""
    content = {TOKEN: "session", ROLES: "builder", f"{ROLES}builder": json.dumps(role)}.get(request.key)
    return content and (200, {}, content.encode())


@pytest.fixture
def standin(sandbox):
    """Simulates a cloud instance that has a role, and no keys in its environment."""
    sandbox.build(["a b"])
    with standing_in() as server:
        sandbox.env |= {name: value for name, value in server.env.items() if name not in CREDENTIALS}
        server.intercept = metadata
        yield server


@pytest.mark.parametrize("key", [TOKEN, ROLES, f"{ROLES}builder"])
@pytest.mark.parametrize("status", [CUT, 401, 429, 503])
def test_a_failed_request_for_instance_credentials_is_retried(sandbox, standin, key, status):
    failures = [error(status)]
    standin.intercept = lambda request: failures.pop() if request.key == key and failures else metadata(request)
    sandbox.run("push", "store", URL)
    assert not failures and standin.objects["copy/CURRENT"] == b"1\n"


def test_a_metadata_service_that_has_answered_gets_the_whole_retry_time(sandbox, standin):
    tokens = itertools.count()
    expired = ROLE | {"Expiration": "2000-01-01T00:00:00Z"}
    standin.intercept = lambda request: (
        error(CUT) if request.key == TOKEN and next(tokens) else metadata(request, expired)
    )
    with sandbox.start("push", "store", URL) as push:
        warning = push.stderr.readline()
        standin.intercept = metadata
        _, log = push.communicate(timeout=300)
    assert "trying for another" in warning and push.returncode == 0, warning + log


@pytest.mark.parametrize(("key", "status"), [(TOKEN, CUT), (TOKEN, 403), (ROLES, 404)])
def test_missing_credentials_are_not_waited_for(sandbox, standin, key, status):
    standin.intercept = lambda request: error(status) if request.key == key else metadata(request)
    log = sandbox.run("push", "store", URL, status=1, env={"GRAMSTORE_RETRY_SECONDS": "100000"})
    assert "AWS_ACCESS_KEY_ID" in log and "trying for another" not in log


def test_empty_variables_count_as_unset(sandbox, standin):
    # Never empty a variable whose default, or whose misreading, is an address outside loopback.
    names = [*CREDENTIALS, "AWS_REGION", "AWS_ALLOW_HTTP", "AWS_TIMEOUT", "AWS_EC2_METADATA_DISABLED"]
    signatures = []

    def intercept(request):
        signatures.append(request.headers.get("Authorization"))
        return metadata(request)

    standin.intercept = intercept
    sandbox.run("push", "store", URL, env=dict.fromkeys(names, ""))
    assert "Credential=role-key-id/" in signatures[-1] and "/us-east-1/" in signatures[-1]


def test_the_metadata_service_is_not_asked_if_it_is_disabled(sandbox, standin):
    sandbox.env["AWS_EC2_METADATA_DISABLED"] = "true"
    assert "AWS_EC2_METADATA_DISABLED" in sandbox.run("push", "store", URL, status=1)
    assert standin.requests == []
    sandbox.run("push", "store", URL, env=CREDENTIALS)
    sandbox.run("pull", URL, "public", env={"AWS_SKIP_SIGNATURE": "true"})
    assert f"PUT {TOKEN}" not in standin.requests
