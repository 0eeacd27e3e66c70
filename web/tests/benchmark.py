"""Times photo-2 in Chromium beside Python, both on one core: `python -m web.tests.benchmark`, after `make web`.

It also adds up the download before the first picture, and decodes 12 megapixels. It needs Linux.
"""

import argparse
import gzip
import os
import statistics
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import photo
from sic_jax import Codec
from web.tests.browser import DIST, Decoder, Site, chromium

LEVEL = 10


class Renderers:
    """The processes that run Chromium's pages and their workers."""

    def __init__(self, browser):
        self._session = browser.new_browser_cdp_session()

    def _all(self):
        every = self._session.send("SystemInfo.getProcessInfo")["processInfo"]
        return [each for each in every if each["type"] == "renderer"]

    def processor_seconds(self):
        return sum(each["cpuTime"] for each in self._all())

    def peak_gigabytes(self):
        statuses = (Path(f"/proc/{each['id']}/status").read_text() for each in self._all())
        return max(int(status.split("VmHWM:")[1].split()[0]) for status in statuses) * 1024 / 1e9


def both(codec, decoder, renderers, data):
    """The seconds and the processor's seconds of Python, and then of Chromium."""
    start, used = time.perf_counter(), time.process_time()
    wanted = codec.decompress(data)
    python = time.perf_counter() - start, time.process_time() - used
    used = renderers.processor_seconds()
    found = decoder.decode(data)
    browser = decoder.seconds, renderers.processor_seconds() - used
    if np.abs(found[..., :3].astype(np.int16) - wanted).max() > 1:
        raise SystemExit("the browser's pixels are wrong")
    return *python, *browser


def report(name, python, python_used, browser, browser_used):
    print(f"{name}: Chromium {browser:.2f} s, Python {python:.2f} s, {browser / python:.1f} times", end=". ")
    print(f"In processor time: {browser_used:.2f} s, {python_used:.2f} s, {browser_used / python_used:.1f} times")


def download(browser):
    """The gzipped bytes of all that the page fetches until it shows a file of the user's."""
    with Site() as site, browser.new_context() as context:
        (page := context.new_page()).goto(site.url + "index.html")
        page.set_input_files("#file", DIST / "examples/cat.photo-2.sic")
        page.get_by_text("Ready.").wait_for()
        return sum(len(gzip.compress((DIST / path).read_bytes(), 6)) for path in site.requests)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only-speed", action="store_true", help="leave out the download and the large picture")
    args = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    codec = Codec.load("bundled:photo-2")
    # Each round has a file of its own, since the decoder keeps the latents of those that it has just read.
    files = [codec.compress(photo(768 + shift, 512)[:, shift:], LEVEL) for shift in range(args.rounds + 2)]
    with chromium() as browser, Site() as site:
        decoder, renderers = Decoder(browser.new_page(), site), Renderers(browser)
        first, _, *rounds = (both(codec, decoder, renderers, data) for data in files)
        report("768×512, the first time", *first)
        report("768×512", *map(statistics.median, zip(*rounds, strict=True)))
        if not args.only_speed:
            print(f"Download before the first picture, gzipped: {download(browser) / 1e6:.1f} MB")
            report("4000×3000", *both(codec, decoder, renderers, codec.compress(photo(4000, 3000), LEVEL)))
            print(f"Chromium's peak: {renderers.peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
