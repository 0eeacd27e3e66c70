import base64
import json
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image

from sic_jax import Codec
from sic_jax.evaluation import contact_sheet
from sic_jax.pictures import images

NAME = "<img src=x onerror=alert(1)> & {{7*7}} '\".png"


@pytest.fixture
def page():
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser_path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=browser_path, args=flags)
        yield browser.new_page()
        browser.close()


def test_the_report_is_the_same_whatever_lies_under_alpha_0_and_as_private_as_its_pictures(sic, photo, tmp_path):
    (tmp_path / "a.csv").write_text("bpp,psnr\n0.2,28\n0.4,31\n")
    alpha, found = np.tile(np.uint8([0] * 12 + [255] * 12), (24, 1)), []
    for hidden in (photo[100:124, :24], 0):
        pixels = np.dstack([np.where(alpha[..., None], photo[:24, :24], hidden), alpha])
        Image.fromarray(pixels).save(tmp_path / "a.png")
        (tmp_path / "a.png").chmod(0o600)
        options = ("--model", "bundled:photo-1", "--images", tmp_path / "a.png", "--samples", 1)
        assert sic("report", tmp_path / "a.csv", *options, "-fo", tmp_path / "page.html")[0] == 0
        found.append(re.findall(r'image/png;base64,([^"]+)', (tmp_path / "page.html").read_text()))
    assert found[0] == found[1]
    assert (images.read(base64.b64decode(found[0][0])) == np.where(alpha[..., None], photo[:24, :24], 128)).all()
    assert (tmp_path / "page.html").stat().st_mode & 0o777 == 0o600


def test_no_flag_puts_the_page_over_a_picture(refused, photo, tmp_path):
    images.write(tmp_path / "a.png", photo[:8, :8])
    refused("no flag replaces it", "report", tmp_path, "-fo", tmp_path / "a.png")


def test_the_sheet_of_levels_shows_nothing_under_alpha_0(photo, monkeypatch):
    """The first release kept those colours in its files."""
    monkeypatch.setattr("sic_jax.pictures.invisible.filled", lambda rgb, visible: rgb)
    codec, pixels = Codec.load("bundled:photo-1"), np.dstack([photo[:24, :24], np.zeros((24, 24), np.uint8)])
    data = codec.compress(pixels, 2)
    assert np.ptp(codec.decompress(data)[..., :3], axis=-1).min() > 0
    assert not np.ptp(contact_sheet.draw(codec, data), axis=-1).any()


@pytest.mark.slow
def test_the_report_works_in_a_browser(page, sic, codec, model_file, photo, tmp_path):
    images.write(tmp_path / NAME, photo)
    for index, name in enumerate(("JPEG", "</td><script>alert(1)</script>")):
        results = {"bpp": [0.2 / (index + 1), 0.8 / (index + 1)], "psnr-rgb": [26, 32]}
        (tmp_path / f"{index}.json").write_text(json.dumps({"name": name, "results": results}))
    report = tmp_path / "report.html"
    assert (
        sic(
            "report",
            tmp_path,
            "--model",
            model_file,
            "--images",
            tmp_path / NAME,
            "--samples",
            2,
            "-o",
            report,
        )[0]
        == 0
    )

    requests, faults = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
    page.goto(report.as_uri())

    def shown(selector):
        sources = [image.get_attribute("src") for image in page.locator(f"{selector} img:visible").all()]
        return [images.decode(base64.b64decode(source.split(",")[1]), "picture") for source in sources]

    assert page.inner_text(".example h2") == NAME
    assert page.locator("td").all_inner_texts()[:3] == [
        "</td><script>alert(1)</script>",
        "PSNR (dB)",
        "-50.0 %",
    ]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

    page.fill("[name=level]", "3")
    data = codec.compress(photo, 3)
    behind, ours = shown(".stage")
    assert (behind == photo).all()
    assert (ours == codec.decompress(data)).all()
    assert f"Level 3: {len(data):,} bytes" in page.inner_text(".captions")
    first, second = shown(".samples")
    assert (first != second).any()

    page.select_option("[name=against]", "rival")
    rival_size = int(page.inner_text(".captions").split("WebP: ")[1].split()[0].replace(",", ""))
    assert rival_size == pytest.approx(len(data), rel=0.05)
    assert (shown(".stage")[0] != photo).any()

    before = page.locator(".stage").screenshot()
    page.locator(".stage").click(position={"x": 45, "y": 20})
    assert float(page.input_value("[name=wipe]")) == pytest.approx(10, abs=1)
    assert page.locator(".stage").screenshot() != before
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert not faults
