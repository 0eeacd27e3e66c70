"""A static server on loopback, Chromium, and the decoder's functions as Python calls them."""

import base64
import contextlib
import functools
import http.server
import queue
import shutil
import threading
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

WEB = Path(__file__).parents[1]
DIST = WEB / "dist"
_FLAGS = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
_CALL = """async ([task, file, options]) => {
    const sic = await import("./sic.js");
    if (typeof options.seed === "string") options.seed = BigInt(options.seed);
    const bytes = Uint8Array.fromBase64(file), start = performance.now();
    try {
        const found = await sic[task](bytes, options), seconds = (performance.now() - start) / 1000;
        if (task === "inspect") return {found};
        const shape = found.shape ?? [found.height, found.width, 4];
        return {data: new Uint8Array(found.data.buffer).toBase64(), shape, seconds};
    } catch (error) {
        if (!(error instanceof sic.SicError)) throw error;
        return {refusal: error.message};
    }
}"""
_PIXELS = """canvas => {
    const {data, width, height} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return [new Uint8Array(data.buffer).toBase64(), height, width];
}"""


class Refused(Exception):
    """The decoder's `SicError`."""


class Slow:
    """A response that sends only as much as the test has let through."""

    def __init__(self, data):
        self.data, self.ends = data, queue.Queue()

    def send(self, end=None):
        self.ends.put(len(self.data) if end is None else end)

    def break_off(self):
        self.ends.put(None)


class _Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        path = self.path.removeprefix("/")
        self.server.requests.append(path)
        with contextlib.suppress(ConnectionError):
            if (content := self.server.files.get(path)) is None:
                super().do_GET()
            elif isinstance(content, int):
                self.send_error(content)
            else:
                self._send(path, content)

    def _send(self, path, content):
        if not isinstance(content, Slow):
            (content := Slow(content)).send()
        self.send_response(200)
        self.send_header("Content-Type", self.guess_type(path))
        self.send_header("Content-Length", str(len(content.data)))
        self.end_headers()
        sent = 0
        while sent < len(content.data) and (end := content.ends.get()) is not None:
            self.wfile.write(content.data[sent:end])
            sent = end

    def end_headers(self):
        # With no cache, the server sees every fetch.
        self.send_header("Cache-Control", "no-store")
        if self.server.isolated:
            self.send_header("Cross-Origin-Opener-Policy", "same-origin")
            self.send_header("Cross-Origin-Embedder-Policy", "require-corp")
        super().end_headers()

    def log_message(self, *_):
        pass


class Site(http.server.ThreadingHTTPServer):
    """Serves a folder, and over it `files`: bytes, a `Slow`, or the status of an error."""

    block_on_close = False

    def __init__(self, folder=DIST, isolated=False):
        super().__init__(("127.0.0.1", 0), functools.partial(_Handler, directory=folder))
        self.files, self.requests, self.isolated = (
            {"blank.html": b"<!doctype html><link rel=icon href=data:,>"},
            [],
            isolated,
        )
        self.url = f"http://127.0.0.1:{self.server_port}/"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None or not DIST.exists():
        raise SystemExit("this needs Chromium on the PATH, and `make web`")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


def drawn(element):
    """The pixels of the canvas in an element."""
    data, *size = element.locator("canvas").evaluate(_PIXELS)
    return np.frombuffer(base64.b64decode(data), np.uint8).reshape(*size, 4)


class Decoder:
    """`sic.js`, in a blank page of a site."""

    def __init__(self, page, site):
        page.goto(site.url + "blank.html")
        self.page, self.seconds = page, 0.0

    def decode(self, data, **options):
        return self._array("decode", data, options, np.uint8)

    def latents(self, data, **options):
        return self._array("decodeLatents", data, options, np.int32)

    def inspect(self, data, **options):
        return self._call("inspect", data, options)["found"]

    def _array(self, task, data, options, dtype):
        found = self._call(task, data, options)
        self.seconds = found["seconds"]
        return np.frombuffer(base64.b64decode(found["data"]), dtype).reshape(found["shape"])

    def _call(self, task, data, options):
        names = {"max_pixels": "maxPixels"}
        options = {names.get(k, k): str(v) if k == "seed" and v > 2**53 else v for k, v in options.items()}
        found = self.page.evaluate(_CALL, [task, base64.b64encode(data).decode(), options])
        if "refusal" in found:
            raise Refused(found["refusal"])
        return found
