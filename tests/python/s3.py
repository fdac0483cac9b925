"""A real S3 server on loopback, behind middleware that records requests and can inject faults."""

import contextlib
import logging
import threading

import boto3
from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

BUCKET = "test-bucket"
CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "dummy-key-id",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
    "AWS_SESSION_TOKEN": "dummy-session-token",
}


def loopback_env(url):
    """Returns environment variables that direct S3 requests, and all credential requests, to a loopback server."""
    endpoints = ["AWS_ENDPOINT_URL", "AWS_METADATA_ENDPOINT", "AWS_ENDPOINT_URL_STS"]
    endpoints += ["AWS_CONTAINER_CREDENTIALS_FULL_URI"]
    return CREDENTIALS | dict.fromkeys(endpoints, url) | {"AWS_REGION": "us-east-1", "NO_PROXY": "127.0.0.1"}


class S3:
    def __init__(self):
        self.moto, self.requests, self.fault = DomainDispatcherApplication(create_backend_app), [], None
        self.server = make_server("127.0.0.1", 0, self.handle, threaded=True)
        url = f"http://127.0.0.1:{self.server.port}"
        self.env = loopback_env(url)
        keys = {name.lower(): value for name, value in CREDENTIALS.items()}
        self.client = boto3.client("s3", endpoint_url=url, region_name="us-east-1", **keys)

    def handle(self, environ, respond):
        request = "{REQUEST_METHOD} {PATH_INFO}?{QUERY_STRING} {HTTP_RANGE}".format_map({"HTTP_RANGE": ""} | environ)
        self.requests.append(request)
        broken = self.fault and self.fault(request, environ, respond)
        return broken or self.moto(environ, respond)

    def seen(self, *parts):
        return [request for request in self.requests if all(part in request for part in parts)]

    def put(self, key, content):
        self.client.put_object(Bucket=BUCKET, Key=key, Body=content)

    def get(self, key):
        return self.client.get_object(Bucket=BUCKET, Key=key)["Body"].read()

    def keys(self, prefix):
        return [found["Key"] for found in self.client.list_objects_v2(Bucket=BUCKET, Prefix=prefix).get("Contents", [])]


@contextlib.contextmanager
def running():
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    s3 = S3()
    thread = threading.Thread(target=s3.server.serve_forever)
    thread.start()
    try:
        s3.client.create_bucket(Bucket=BUCKET)
        yield s3
    finally:
        s3.server.shutdown()
        thread.join()
        # moto keeps its buckets in process-wide state.
        s3.moto.get_application({"HTTP_HOST": "127.0.0.1", "PATH_INFO": "/moto-api/reset"}).test_client().post(
            "/moto-api/reset"
        )
