"""A small S3 on loopback that can fail at any request. Unlike moto's, its conditional writes are atomic."""

import contextlib
import hashlib
import re
import socket
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from s3 import BUCKET, loopback_env

CODES = {403: "AccessDenied", 404: "NoSuchKey", 409: "ConditionalRequestConflict", 412: "PreconditionFailed"}
CODES |= {500: "InternalError", 501: "NotImplemented", 503: "SlowDown"}
# A pseudo-status: the server closes the connection without a response.
CUT = 0


@dataclass
class Request:
    number: int
    method: str
    key: str
    query: dict
    headers: object
    body: bytes


def e_tag(content):
    return f'"{len(content)}-{hashlib.md5(content[:4096] + content[-4096:]).hexdigest()}"'


def error(status):
    return status, {}, f"<Error><Code>{CODES.get(status)}</Code></Error>".encode()


def xml(name, content):
    return 200, {}, f"<{name}>{content}</{name}>".encode()


class StandIn:
    """A fake S3 server's objects and request handling.

    `intercept(request)` may return a response instead of `apply(request)`, and may call `apply` itself.
    `if_match` is "checked", "ignored", or the status returned for each write with an If-Match header.
    """

    def __init__(self, objects):
        self.objects, self.uploads, self.requests = dict(objects), {}, []
        self.intercept = lambda request: None
        self.if_match = "checked"
        self.may_list = True
        self.lock = threading.Lock()

    def answer(self, method, target, headers, body):
        url = urlsplit(target)
        query = {name: values[0] for name, values in parse_qs(url.query, keep_blank_values=True).items()}
        key = unquote(url.path).removeprefix(f"/{BUCKET}").lstrip("/")
        with self.lock:
            request = Request(len(self.requests) + 1, method, key, query, headers, body)
            self.requests.append(f"{method} {key}")
        return self.intercept(request) or self.apply(request)

    def apply(self, request):
        with self.lock:
            if "uploads" in request.query or "uploadId" in request.query:
                return self.multipart(request)
            if "delete" in request.query:
                return self.delete(re.findall("<Key>(.*?)</Key>", request.body.decode()))
            if "list-type" in request.query:
                return self.listing(request.query["prefix"])
            return self.put(request) if request.method == "PUT" else self.get(request)

    def get(self, request):
        content = self.objects.get(request.key)
        if content is None:
            return error(404 if self.may_list else 403)
        headers = {"ETag": e_tag(content), "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
        if request.headers.get("If-Match", headers["ETag"]) != headers["ETag"]:
            return error(412)
        if "Range" not in request.headers:
            return 200, headers, content
        first, last = map(int, re.findall(r"\d+", request.headers["Range"]))
        return 206, headers | {"Content-Range": f"bytes {first}-{last}/{len(content)}"}, content[first : last + 1]

    def put(self, request):
        present = self.objects.get(request.key)
        if "If-None-Match" in request.headers and present is not None:
            return error(412)
        if "If-Match" in request.headers and self.if_match != "ignored":
            if self.if_match != "checked":
                return error(self.if_match)
            if present is None or request.headers["If-Match"] != e_tag(present):
                return error(404 if present is None else 412)
        self.objects[request.key] = request.body
        return 200, {"ETag": e_tag(request.body)}, b""

    def multipart(self, request):
        if "uploads" in request.query:
            self.uploads[str(request.number)] = {}
            return xml("InitiateMultipartUploadResult", f"<UploadId>{request.number}</UploadId>")
        parts = self.uploads.get(request.query["uploadId"])
        if parts is None:
            return error(404)
        if request.method == "PUT":
            parts[int(request.query["partNumber"])] = request.body
            return 200, {"ETag": e_tag(request.body)}, b""
        del self.uploads[request.query["uploadId"]]
        if request.method == "POST":
            self.objects[request.key] = b"".join(parts[number] for number in sorted(parts))
        return xml("CompleteMultipartUploadResult", "<ETag>whole</ETag>")

    def delete(self, keys):
        for key in keys:
            self.objects.pop(key, None)
        return xml("DeleteResult", "".join(f"<Deleted><Key>{key}</Key></Deleted>" for key in keys))

    def listing(self, prefix):
        if not self.may_list:
            return error(403)
        entry = "<Contents><Key>{}</Key><Size>{}</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
        found = sorted((key, len(content)) for key, content in self.objects.items() if key.startswith(prefix))
        return xml("ListBucketResult", "".join(entry.format(*pair) for pair in found))


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        is_whole = len(body) == length
        answer = self.server.standin.answer(self.command, self.path, self.headers, body) if is_whole else error(CUT)
        status, headers, content = answer
        if status == CUT:
            self.close_connection = True
            return self.connection.shutdown(socket.SHUT_RDWR)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

    def handle(self):
        with contextlib.suppress(OSError):
            super().handle()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def standing_in(objects=()):
    """Runs a StandIn server. On exit, waits for the requests that are still in progress."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = False
        server.standin = standin = StandIn(objects)
        url = f"http://127.0.0.1:{server.server_port}"
        # If the command ignores an endpoint setting, its request for another host also arrives here.
        standin.env = loopback_env(url) | {"HTTP_PROXY": url, "HTTPS_PROXY": url}
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            yield standin
        finally:
            server.shutdown()
            thread.join()
