"""Servers on loopback: a folder served by ranges, and moto's S3 behind a proxy. Both count, and can be made to fail."""

import http.client
import os
import re
import socket
import ssl
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from unittest import mock
from urllib.parse import unquote, urlsplit

KEY, SECRET = "dummy-key", "dummy-secret"


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    sent: int


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def body(self):
        """Over TLS, botocore sends it in chunks."""
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while not chunks or chunks[-1]:
            chunks.append(self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2])
        return b"".join(chunks)

    def do_GET(self):
        body = self.body()
        fault = self.server.fault(self.command, self.path)
        status, headers, content = (fault, {}, b"") if isinstance(fault, int) else self.server.answer(self, body)
        self.server.log.append(Request(self.command, self.path, dict(self.headers), len(content)))
        self.close_connection = fault in ("drop", "cut")
        if fault != "drop":
            self.send_response_only(status)
            for name, value in ({"Content-Length": len(content)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    do_HEAD = do_PUT = do_POST = do_DELETE = do_GET


class Server(ThreadingHTTPServer):
    """`fault(method, path)` gives None, a status, "drop" for no answer, or "cut" for half of one."""

    request_queue_size = 128

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.reset()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def reset(self):
        self.log, self.fault = [], lambda method, path: None

    def handle_error(self, request, address):
        if not isinstance(sys.exc_info()[1], ConnectionError | ssl.SSLError):
            super().handle_error(request, address)

    def close(self):
        self.shutdown()
        self.server_close()


class FolderServer(Server):
    has_ranges = True

    def __init__(self, folder, tls=None):
        self.folder = folder
        super().__init__(tls)

    def answer(self, request, body):
        file = self.folder / unquote(urlsplit(request.path).path)[1:]
        if request.command == "PUT":
            file.write_bytes(body)
            return 201, {}, b""
        if not file.is_file():
            return 404, {}, b""
        size, headers = file.stat().st_size, {"ETag": f'"{file.stat().st_mtime_ns}"'}
        if not (self.has_ranges and (asked := re.fullmatch(r"bytes=(\d*)-(\d*)", request.headers.get("Range", "")))):
            return 200, headers, file.read_bytes()
        start = int(asked[1]) if asked[1] else size - int(asked[2])
        stop = min(size, int(asked[2]) + 1) if asked[1] and asked[2] else size
        if start >= size:
            return 416, {}, b""
        with file.open("rb") as stream:
            stream.seek(start)
            return 206, headers | {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}, stream.read(stop - start)


class Proxy(Server):
    def __init__(self, port, tls=None):
        self.port = port
        super().__init__(tls)

    def answer(self, request, body):
        headers = {
            name: value for name, value in request.headers.items() if name not in ("Expect", "Transfer-Encoding")
        }
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(request.command, request.path, body, headers)
            answer = connection.getresponse()
            own = ("Connection", "Transfer-Encoding")
            return answer.status, {k: v for k, v in answer.getheaders() if k not in own}, answer.read()


@contextmanager
def s3_server():
    """Within this, s3:// leads to the proxy that is yielded and nowhere else, also in child processes."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    environment = {k: v for k, v in os.environ.items() if not re.match(r"(?i)AWS_|FSSPEC_|.*_proxy$", k)}
    with closing(Proxy(port)) as proxy:
        environment |= {
            "AWS_ENDPOINT_URL": proxy.url,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
        with (
            mock.patch.dict(os.environ, environment, clear=True),
            mock.patch.dict("fsspec.config.conf", clear=True),
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process,
        ):
            try:
                _await_port(port, process)
                yield proxy
            finally:
                process.kill()


def _await_port(port, process):
    for _ in range(1200):
        assert process.poll() is None, "moto's server has ended"
        with socket.socket() as probe:
            if not probe.connect_ex(("127.0.0.1", port)):
                return
        time.sleep(0.1)
    raise TimeoutError("moto's server has not started")
