"""An S3 server and a web server on loopback, whose replies a test can spoil."""

import logging
import os
import socket
import tempfile
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest


@contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto, state = create_backend_app("s3"), SimpleNamespace(spoil=None)

    def application(request, respond):
        status = state.spoil and state.spoil(request["REQUEST_METHOD"], request["PATH_INFO"], request["QUERY_STRING"])
        if not status:
            return moto(request, respond)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond(f"{status} Spoilt", [("Content-Type", "application/xml")])
        body = f"<Error><Code>{'AccessDenied' if status == 403 else 'InternalError'}</Code></Error>"
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body.encode()]

    with serving(make_server("127.0.0.1", 0, application, threaded=True)) as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", url)
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy-key")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_MAX_ATTEMPTS", "1")
        patch.setenv("NO_PROXY", "127.0.0.1")
        # The lock on a remote output lies there, and other test processes use the same URLs.
        patch.setenv("TMPDIR", str(tmp_path_factory.mktemp("locks")))
        patch.setattr(tempfile, "tempdir", os.environ["TMPDIR"])
        yield state


@pytest.fixture
def s3(s3_server):
    """A client of an empty bucket `data`. `s3.server.spoil(method, path, query)` may give an error status to reply."""
    import boto3

    client = boto3.client("s3")
    client.create_bucket(Bucket="data")
    client.server = s3_server
    client.names = lambda: [item["Key"] for item in client.list_objects_v2(Bucket="data").get("Contents", [])]
    client.read = lambda key: client.get_object(Bucket="data", Key=key)["Body"].read()
    yield client
    s3_server.spoil = None
    for key in client.names():
        client.delete_object(Bucket="data", Key=key)


@pytest.fixture
def web(tmp_path):
    """Serves tmp_path. `web.fault(number)` may give a status, 'cut' or 'silent' for a download of that number."""
    site = SimpleNamespace(
        chunked=False,
        ranges=True,
        most=None,
        absent=404,
        fault=lambda number: None,
        downloads=0,
        over=threading.Event(),
    )

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            path = tmp_path / self.path.lstrip("/")
            site.downloads += self.command == "GET"
            fault = site.fault(site.downloads)
            if fault == "silent":
                site.over.wait()
                return
            if isinstance(fault, int) or not path.is_file():
                self.send_error(fault if isinstance(fault, int) else site.absent)
                return
            body, wanted = path.read_bytes(), site.ranges and self.headers.get("Range")
            first, _, last = (wanted or "").removeprefix("bytes=").partition("-")
            if wanted and int(first) >= len(body):
                self.send_error(416)
                return
            self.send_response(206 if wanted else 200)
            if wanted:
                size, body = len(body), body[int(first) : int(last or len(body)) + 1][: site.most]
                self.send_header("Content-Range", f"bytes {first}-{int(first) + len(body) - 1}/{size}")
            self.send_header(*(("Transfer-Encoding", "chunked") if site.chunked else ("Content-Length", len(body))))
            self.end_headers()
            if self.command == "GET":
                body = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body) if site.chunked else body
                self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)
                self.close_connection = fault == "cut"

        do_HEAD = do_GET

        def handle(self):
            with suppress(ConnectionError):
                super().handle()

        def log_message(self, *_):
            pass

    with serving(ThreadingHTTPServer(("127.0.0.1", 0), Handler)) as site.url:
        yield site
        site.over.set()


@pytest.fixture
def refusing():
    """The address of a port that is ours, and on which nothing listens."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unused.getsockname()[1]}"
