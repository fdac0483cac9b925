"""The JSON Schema, the OpenAPI file and the deployment files, checked by other people's tools."""

import json
import subprocess
from http.client import HTTPConnection

import jsonschema
import openapi_spec_validator
import pytest
import tomli
import yaml
from conftest import BINARY, ROOT, sentences
from prometheus_client.openmetrics.parser import text_string_to_metric_families

DEPLOY = ROOT / "ops/deploy"


def test_the_jobs_fit_the_schema_and_mistakes_do_not():
    schema = json.loads((ROOT / "schemas/job.schema.json").read_text())
    config, _ = yaml.safe_load_all((DEPLOY / "cronjob.yaml").read_text())
    jobs = [
        tomli.loads(text)
        for text in [config["data"]["job.toml"], *(path.read_text() for path in ROOT.glob("ops/jobs/*"))]
    ]
    assert len(jobs) == 6
    for job in jobs:
        jsonschema.validate(job, schema)
    for mistake in [{"lm-bitz": 1}, {"lm-layout": "tree"}, {"order": "x"}, {"gates": {"keep": 1}}]:
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(jobs[0] | mistake, schema)


def test_an_eviction_does_not_count_against_the_cron_job():
    _, cron_job = yaml.safe_load_all((DEPLOY / "cronjob.yaml").read_text())
    first_rule = cron_job["spec"]["jobTemplate"]["spec"]["podFailurePolicy"]["rules"][0]
    assert first_rule == {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]}


def test_replies_fit_the_openapi_file(sandbox):
    api = json.loads((ROOT / "schemas/openapi.json").read_text())
    openapi_spec_validator.validate(api)
    bodies = {
        "/v1/score": {"sentences": ["aab x"], "words": True},
        "/v1/count": {"grams": ["aab"]},
        "/v1/next": {"contexts": ["aab"], "by": "count"},
        "/v1/sample": {"prompt": "aab", "n": 2, "seed": 1},
        "/v1/match": {"patterns": ["aab *"]},
        "/v1/related": {"pairs": [["aab", "aac"]], "explain": True},
        "/v1/similar": {"phrases": ["aab absent"], "min_count": 1},
    }

    def check(value, described):
        jsonschema.validate(
            value, described["content"]["application/json"]["schema"] | {"components": api["components"]}
        )

    sandbox.build(sentences(1, 200), "--segments", "lm,counts,contexts,vectors")
    with sandbox.serving() as url:
        connection = HTTPConnection(url.removeprefix("http://"), timeout=60)
        connection.request("POST", "/v1/related", json.dumps(bodies["/v1/related"] | {"method": "vector"}))
        check(json.load(connection.getresponse()), api["paths"]["/v1/related"]["post"]["responses"]["200"])
        for path, methods in api["paths"].items():
            [(method, operation)] = methods.items()
            if path in bodies:
                check(bodies[path], operation["requestBody"])
            for body, status in [(bodies[path], 200), ({"absent": 1}, 400)] if path in bodies else [(None, 200)]:
                connection.request(method.upper(), path, body if body is None else json.dumps(body))
                reply = connection.getresponse()
                text = reply.read().decode()
                assert reply.status == status
                if path == "/metrics":
                    assert "gramstore_requests" in [family.name for family in text_string_to_metric_families(text)]
                else:
                    check(json.loads(text), operation["responses"][str(status)])


def test_systemd_takes_the_units(sandbox):
    units = []
    for unit in DEPLOY.glob("gramstore-*"):
        sandbox.write(unit.name, unit.read_text().replace("/usr/local/bin/gramstore", BINARY))
        units.append(sandbox.folder / unit.name.replace("@", "@example"))
    verified = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (len(units), verified.returncode) == (3, 0) and "gramstore" not in verified.stderr, verified.stderr
