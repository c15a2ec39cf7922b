"""Servers on loopback: a folder served by ranges, moto's S3 behind a proxy, and one small bucket in memory.

All count their requests, and can be made to fail.
"""

import hashlib
import http.client
import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from unittest import mock
from urllib.parse import parse_qsl, unquote, urlsplit

KEY, SECRET = "dummy-key", "dummy-secret"


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    sent: int


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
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

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.reset()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def reset(self):
        self.log, self.fault = [], lambda method, path: None

    def handle_error(self, request, address):
        if not isinstance(sys.exc_info()[1], ConnectionError):
            super().handle_error(request, address)

    def close(self):
        self.shutdown()
        self.server_close()


class FolderServer(Server):
    has_ranges = True

    def __init__(self, folder):
        self.folder = folder
        super().__init__()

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
    def __init__(self, port):
        self.port = port
        super().__init__()

    def answer(self, request, body):
        headers = {name: value for name, value in request.headers.items() if name != "Expect"}
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(request.command, request.path, body, headers)
            answer = connection.getresponse()
            own = ("Connection", "Transfer-Encoding")
            return answer.status, {k: v for k, v in answer.getheaders() if k not in own}, answer.read()


class MemoryBucket(Server):
    """As much of S3 as a Zarr output needs, at a tenth of moto's cost. `states` has the objects after each change."""

    def __init__(self):
        self.objects, self._changing = {}, threading.Lock()
        super().__init__()

    def reset(self):
        super().reset()
        self.states = []

    def answer(self, request, body):
        address = urlsplit(request.path)
        key, query = unquote(address.path)[1:].partition("/")[2], dict(parse_qsl(address.query))
        with self._changing:
            if "list-type" in query:
                return 200, {}, self._listing(query.get("prefix", ""), query.get("delimiter"))
            if request.command in ("GET", "HEAD"):
                if (data := self.objects.get(key)) is None:
                    return 404, {}, b""
                return 200, {"ETag": _etag(data), "Content-Length": len(data)}, data * (request.command == "GET")
            for each in re.findall("<Key>(.*?)</Key>", body.decode()) if request.command == "POST" else [key]:
                self.objects.pop(each, None)
                self.objects |= {key: body} if request.command == "PUT" else {}
                self.states.append(dict(self.objects))
            return 200, {}, b"<DeleteResult/>" * (request.command == "POST")

    def _listing(self, prefix, delimiter):
        entries = {}
        for key, data in sorted(item for item in self.objects.items() if item[0].startswith(prefix)):
            if delimiter and (end := key.find("/", len(prefix)) + 1):
                entries[f"<CommonPrefixes><Prefix>{key[:end]}</Prefix></CommonPrefixes>"] = None
            else:
                entries[f"<Contents><Key>{key}</Key><Size>{len(data)}</Size><ETag>{_etag(data)}</ETag></Contents>"] = (
                    None
                )
        return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode()


def _etag(data):
    return f'"{hashlib.md5(data).hexdigest()}"'


@contextmanager
def serving_s3(server):
    """Within this, s3:// leads to the server and nowhere else, also in child processes."""
    environment = {k: v for k, v in os.environ.items() if not re.match(r"(?i)AWS_|FSSPEC_|.*_proxy$", k)}
    environment |= {
        "AWS_ENDPOINT_URL": server.url,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    with (
        closing(server),
        mock.patch.dict(os.environ, environment, clear=True),
        mock.patch.dict("fsspec.config.conf", clear=True),
    ):
        yield server


@contextmanager
def s3_server():
    """Starts moto's server, and yields the proxy before it."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with (
        serving_s3(Proxy(port)) as proxy,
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
