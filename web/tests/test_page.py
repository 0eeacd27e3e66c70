"""The page, as a user works it."""

import base64
import dataclasses

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from sic_jax.codec import contents
from sic_jax.coding.bitstream import container
from sic_jax.pictures import spaces
from sic_jax.pictures.metadata import Metadata
from web.tests.browser import DIST, Slow, drawn
from web.tests.files import MODELS, PYTHON, assert_close, coded, expected, pixels, soft_alpha

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(autouse=True)
def opened(page, site):
    page.goto(site.url)


def drop(page, data, name="a.sic"):
    program = """([data, name]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([Uint8Array.fromBase64(data)], name));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
    }"""
    page.evaluate(program, [base64.b64encode(data).decode(), name])


def pane(page, caption):
    found = page.get_by_role("img", name=caption, exact=True)
    expect(found).to_be_visible()
    expect(page.locator("#status")).to_have_text("Ready.")
    return found


def saved(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).press("Enter")
    return download.value


@pytest.mark.parametrize("model", MODELS)
def test_from_the_keyboard_it_moves_through_levels_and_samples_and_saves_them(page, site, model):
    sizes = container.parse(data := coded(model)).sizes
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Tab")
        expect(page.get_by_role("button", name="Choose a file")).to_be_focused()
        page.keyboard.press("Enter")
    chooser.value.set_files({"name": "cat.sic", "mimeType": "", "buffer": data})
    assert_close(drawn(pane(page, f"Level {len(sizes)}, seed 0")), expected(data))
    for key in "Tab", "Tab", "Home", "ArrowRight", "ArrowRight":
        page.keyboard.press(key)
    assert_close(drawn(pane(page, "Level 3, seed 0")), expected(data, level=3))
    expect(page.locator("#level-text")).to_contain_text(f"{sizes[2]:,} bytes")
    page.get_by_role("button", name="Another sample").press("Space")
    assert_close(drawn(pane(page, "Level 3, seed 1")), wanted := expected(data, level=3, seed=1))

    assert_close(np.asarray(Image.open(saved(page, "Save PNG").path())), wanted[..., :3])
    cut = saved(page, "Save cut .sic")
    assert (cut.suggested_filename, cut.path().read_bytes()) == ("cat-level-3.sic", container.truncate(data, 3))
    assert sum(path.startswith("models/") for path in site.requests) == 1


def test_realism_and_several_samples(page):
    drop(page, data := PYTHON.compress(pixels(), 4, realism=0.33))
    assert_close(drawn(pane(page, "Level 4, seed 0")), expected(data))
    page.get_by_role("slider", name="Realism").press("End")
    page.get_by_label("Four samples").check()
    for seed in range(4):
        assert_close(drawn(pane(page, f"Level 4, seed {seed}")), expected(data, seed=seed, realism=1))
    page.get_by_role("slider", name="Realism").press("Home")
    expect(page.get_by_text("every sample is the same")).to_be_visible()
    assert_close(drawn(pane(page, "Level 4, seed 3")), expected(data, realism=0))


@pytest.mark.parametrize("viewport", [(1280, 720), (360, 640)], ids=["desktop", "phone"])
def test_an_example_zooms_and_scrolls_beside_its_original(page, site, viewport):
    page.set_viewport_size(dict(zip(("width", "height"), viewport, strict=True)))
    expect(page.get_by_text("Your files stay on your machine")).to_be_visible()
    assert not [path for path in site.requests if path.endswith((".wasm", ".safetensors"))]
    page.get_by_role("button", name="Cat").click()
    page.get_by_label("With original").check()
    original, sample = pane(page, "Original"), page.locator(".window").first
    np.testing.assert_array_equal(drawn(original)[..., :3], Image.open(DIST / "examples/cat.png"))
    level = int(page.get_by_role("slider", name="Level").input_value())
    assert page.locator("#level-text").bounding_box()["height"] < 30  # One line.
    assert_close(drawn(sample), expected((DIST / "examples/cat.photo-2.sic").read_bytes(), level=level))

    page.get_by_role("button", name="Zoom in").click(click_count=9)
    page.get_by_role("button", name="Zoom out").click(click_count=2)
    expect(page.locator("#zoom-text")).to_have_text("400%")
    assert original.locator("canvas").bounding_box()["width"] == 4 * drawn(original).shape[1]
    assert original.evaluate("pane => pane.scrollTop") > 0
    sample.press("Home")
    expect(original).to_have_js_property("scrollTop", 0)
    page.get_by_role("button", name="Fit").click()
    assert original.evaluate("pane => pane.scrollWidth - pane.clientWidth + pane.scrollHeight - pane.clientHeight") == 0
    assert page.evaluate("document.documentElement.scrollWidth") == viewport[0]


def test_it_shows_progress_while_the_model_arrives(page, site):
    model = next(DIST.glob("models/photo-2-*"))
    site.files[f"models/{model.name}"] = slow = Slow(model.read_bytes())
    drop(page, coded(level=1))
    slow.send(1000)
    expect(page.get_by_role("progressbar", name="Fetching the decoder")).to_be_visible()
    assert 0 < page.get_by_role("progressbar").evaluate("bar => bar.value") < 1
    slow.send()
    pane(page, "Level 1, seed 0")
    expect(page.get_by_role("progressbar")).to_be_hidden()


def test_a_large_picture_is_previewed_first(page):
    watch = """() => {
        window.widths = new Set();
        const note = records => records.forEach(record => widths.add(record.target.width));
        new MutationObserver(note).observe(document, {subtree: true, attributeFilter: ["width"]});
    }"""
    page.evaluate(watch)
    drop(page, coded("photo-2", 1200, 900, 1))
    pane(page, "Level 1, seed 0")
    assert page.evaluate("[...widths]") == [1200 / 8, 1200]


def test_it_outlives_bad_files_and_shows_what_is_intact(page):
    sizes = container.parse(data := coded()).sizes
    drop(page, b"\x89PNG" * 100)
    expect(page.get_by_role("alert")).to_have_text("a.sic: this is not a .sic file")
    drop(page, data[: sizes[4] - 9] + bytes(9) + data[sizes[4] :])
    assert_close(drawn(pane(page, "Level 4, seed 0")), expected(data, level=4))
    expect(page.get_by_role("alert")).to_contain_text("damaged in level 5; it still decodes up to level 4")
    drop(page, data[:-1])
    assert_close(drawn(pane(page, f"Level {len(sizes) - 1}+, seed 0")), expected(data[:-1]))
    expect(page.get_by_text("the file is cut short")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_names_and_metadata_stay_text(page):
    file = container.parse(PYTHON.compress(pixels(), lossless=True))
    drop(page, b"no picture", MARKUP)
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    held = contents.to_parts(spaces.SRGB, Metadata(xmp=MARKUP.encode()))
    drop(page, dataclasses.replace(file, parts=held).to_bytes(), MARKUP)
    pane(page, "Lossless")
    page.get_by_text("About this file").click()
    expect(page.get_by_text(MARKUP, exact=True)).to_have_count(2)
    expect(page.locator("img[src=x]")).to_have_count(0)


@pytest.mark.parametrize("planes", [[0], [0, 3], [0, 1, 2, 3]], ids=str)
def test_a_saved_png_keeps_grey_and_translucent_colours_exactly(page, planes):
    picture = np.dstack([pixels(), np.maximum(soft_alpha(), 1)])[..., planes].squeeze()
    drop(page, PYTHON.compress(picture, lossless=True))
    pane(page, "Lossless")
    np.testing.assert_array_equal(Image.open(saved(page, "Save PNG").path()), picture)
