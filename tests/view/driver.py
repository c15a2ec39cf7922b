"""A running viewer, and its page."""

import base64
import json
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import imageio.v3 as iio
import numpy as np


def unpacked(frame):
    """Its facts, and its pixels as RGBA."""
    end = 4 + int.from_bytes(frame[:4], "little")
    facts = json.loads(frame[4:end])
    planes = np.frombuffer(frame[end:], np.uint8).reshape(-1, facts["height"], facts["width"])
    colours = np.broadcast_to(planes[: facts["bands"]], (3, *planes.shape[1:]))
    return facts, np.dstack([*colours, np.full_like(planes[0], 255) if facts["opaque"] else planes[-1]])


def edited(graph, name="identity", **params):
    return {"name": name, "text": json.dumps(graph, indent=1), "params": params}


class Viewer:
    """The command in a process of its own."""

    def __init__(self, folder, *words):
        self.folder = folder
        command = [sys.executable, "-m", "lipgraph", "view", *words, "--no-browser"]
        self.process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().strip()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self.process:
            self.process.send_signal(signal.SIGTERM)
            try:
                self.process.wait(60)
            finally:
                self.process.kill()

    def send(self, route, body=None, **headers):
        connection = HTTPConnection(urlsplit(self.address).netloc, timeout=60)
        content = body if isinstance(body, bytes | None) else json.dumps(body)
        connection.request("GET" if body is None else "POST", route, content, headers)
        return connection

    def ask(self, route, body=None, **headers):
        """The status and the body."""
        with closing(self.send(route, body, **headers)) as connection:
            response = connection.getresponse()
            return response.status, response.read()


class Page:
    """Playwright's page, with some of a user's moves."""

    def __init__(self, tab):
        self.tab = tab

    def __getattr__(self, name):
        return getattr(self.tab, name)

    def settled(self):
        self.wait_for_selector("#stage[aria-busy=false]")
        return self

    def shows(self, selector, text):
        """Wait until an element has this text."""
        self.locator(selector).filter(has_text=text).first.wait_for()
        return True

    def type_param(self, name, text):
        field = self.locator(f"[data-param={name}] input[type=text]")
        field.fill(text)
        field.press("Enter")

    def edit_json(self, old, new):
        self.click("role=tab[name=/JSON/]")
        text = self.input_value("textarea")
        assert old in text
        self.fill("textarea", text.replace(old, new))

    def pixels(self):
        """Those of the canvas, as RGBA, once they are final."""
        address = self.settled().evaluate("document.querySelector('#picture').toDataURL()")
        return iio.imread(base64.b64decode(address.partition(",")[2]))

    def drag(self, start, end):
        self.mouse.move(*start)
        self.mouse.down()
        self.mouse.move(*end)
        self.mouse.up()
