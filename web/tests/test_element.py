"""`<sic-image>`."""

import pytest
from playwright.sync_api import expect

from sic_jax.coding.bitstream import container
from sic_jax.pictures import images
from tests import golden
from web.tests.browser import Slow, drawn
from web.tests.files import MODELS, PYTHON, assert_close, coded, expected, pixels

_LISTEN = """
window.events = [];
for (const type of ["progress", "load", "error"]) {
    document.addEventListener(type, event => event.target.localName === "sic-image" && events.push(type), true);
}
"""


@pytest.fixture
def show(page, site):
    def show(markup, **files):
        head = '<!doctype html><link rel=icon href=data:,><script type="module" src="sic.js"></script>'
        site.files |= {f"{name}.sic": data for name, data in files.items()} | {"test.html": (head + markup).encode()}
        page.add_init_script(_LISTEN)
        page.goto(site.url + "test.html")
        return page.locator("sic-image").first

    return show


def wait_for(page, event, count=1):
    page.wait_for_function(
        "([type, count]) => events.filter(each => each === type).length >= count", arg=[event, count]
    )


@pytest.mark.parametrize("model", MODELS)
def test_on_a_slow_connection_it_has_its_size_then_level_1_and_then_sharpens(page, show, model):
    sizes, slow = container.parse(data := coded(model)).sizes, Slow(data)
    element = show('<sic-image src="a.sic" alt="A cat"></sic-image>', a=slow)
    slow.send(container.HEADER_SIZE)
    expect(element).to_have_js_property("offsetHeight", 70)
    expect(element).to_have_js_property("naturalWidth", 100)
    for count, (level, end) in enumerate([(1, sizes[0]), (5, sizes[4] + 9)], 1):
        slow.send(end)
        wait_for(page, "progress", count)
        assert_close(drawn(element), expected(data, level=level))
        expect(element).to_have_js_property("complete", False)
    slow.send()
    wait_for(page, "load")
    assert_close(drawn(element), expected(data))
    expect(element).to_have_js_property("complete", True)
    expect(page.get_by_role("img", name="A cat")).to_be_visible()


def test_it_is_sized_as_an_img_is(page, site, show):
    ways = ["", 'width="50"', 'height="35"', 'width="20" height="60"', 'width="200" height="140" style="height: auto"']
    styles = "width: 300px", "height: 7px", "max-width: 40px", "display: block", "width: 50%", "max-height: 35px"
    ways += [f'style="{style}"' for style in (*styles, "width: 50px; padding: 5px; border: 2px solid")]
    site.files["a.png"] = images.encode(pixels())
    tags = '<img src="a.png" {0}><sic-image src="a.sic" loading="eager" {0}></sic-image>'
    show("".join(f"<div>{tags.format(way)}</div>" for way in ways), a=PYTHON.compress(pixels(), lossless=True))
    wait_for(page, "load", len(ways))
    measure = "all => all.map(each => [each.offsetWidth, each.offsetHeight])"
    found, wanted = (page.locator(tag).evaluate_all(measure) for tag in ("sic-image", "img"))
    assert dict(zip(ways, found, strict=True)) == dict(zip(ways, wanted, strict=True))


def test_it_loads_only_near_the_viewport(page, site, show):
    markup = '<sic-image src="a.sic"></sic-image><p style="height: 5000px"></p><sic-image src="b.sic"></sic-image>'
    lossless = PYTHON.compress(pixels(), lossless=True)
    show(markup + '<sic-image src="c.sic" loading="eager"></sic-image>', a=lossless, b=lossless, c=lossless)
    wait_for(page, "load", 2)
    assert {"a.sic", "b.sic", "c.sic"} & set(site.requests) == {"a.sic", "c.sic"}
    page.evaluate("scrollTo(0, 5000)")
    wait_for(page, "load", 3)


def test_shown_small_it_decodes_at_a_scale_and_again_when_it_grows(page, site, show):
    element = show('<sic-image src="a.sic" width="30"></sic-image>', a=(data := coded("photo-2", 270, 150)))
    wait_for(page, "load")
    assert_close(drawn(element), expected(data, scale=8))
    for width, scale in (100, 2), (140, 1):
        element.evaluate("(element, width) => element.width = width", width)
        expect(element.locator("canvas")).to_have_js_property("width", 270 // scale)
        assert_close(drawn(element), expected(data, scale=scale))
    assert site.requests.count("a.sic") == page.evaluate("events").count("load") == 1


def test_a_new_src_replaces_one_that_is_still_arriving(page, show):
    slow, cut = Slow(coded()), container.truncate(coded("photo-2", 270, 150), max_bytes=3000)
    element = show('<sic-image src="a.sic"></sic-image>', a=slow, b=cut)
    slow.send(1000)
    wait_for(page, "progress")
    element.evaluate("element => element.src = 'b.sic'")
    slow.send()
    wait_for(page, "load")
    assert_close(drawn(element), expected(cut))


def test_the_old_picture_stays_until_a_new_src_has_one_or_fails(page, show):
    slow = Slow(wide := coded("photo-2", 270, 150))
    element = show('<sic-image src="a.sic" alt="A cat"></sic-image>', a=coded(), b=slow, c=404)
    wait_for(page, "load")
    element.evaluate("element => element.src = 'b.sic'")
    slow.send(container.HEADER_SIZE)
    expect(element).to_have_js_property("naturalWidth", 270)
    assert element.evaluate("element => [element.offsetWidth, element.complete]") == [100, False]
    assert_close(drawn(element), expected(coded()))
    slow.send()
    wait_for(page, "load", 2)
    expect(element).to_have_js_property("offsetWidth", 270)
    assert_close(drawn(element), expected(wide))
    element.evaluate("element => element.src = 'c.sic'")
    expect(page.get_by_text("A cat")).to_be_visible()
    element.evaluate("element => element.src = 'a.sic'")
    wait_for(page, "load", 3)
    element.evaluate("element => element.removeAttribute('src')")
    assert (element.locator("canvas").count(), element.evaluate("element => element.offsetWidth")) == (0, 0)


def test_it_sharpens_when_the_page_is_zoomed(page, show):
    element = show('<sic-image src="a.sic" width="30"></sic-image>', a=coded("photo-2", 270, 150))
    wait_for(page, "load")
    zoomed = {"width": 320, "height": 180, "deviceScaleFactor": 4, "mobile": False}
    page.context.new_cdp_session(page).send("Emulation.setDeviceMetricsOverride", zoomed)
    expect(element.locator("canvas")).to_have_js_property("width", 270 // 2)


def test_large_files_that_arrive_at_once_all_get_a_preview_first(page, show):
    page.add_init_script("""window.widths = [];
        addEventListener("progress", e => widths.push(e.target.shadowRoot.querySelector("canvas").width), true)""")
    data = coded("photo-2", 640, 480, 2)
    element = show('<sic-image src="a.sic"></sic-image><sic-image src="a.sic"></sic-image>', a=data)
    wait_for(page, "load", 2)
    assert page.evaluate("widths") == [80, 80, 640, 640]
    assert_close(drawn(element), expected(data))


def test_one_that_is_removed_stops_and_starts_again_when_it_is_put_back(page, site, show):
    slow = Slow(coded())
    element = show('<sic-image src="a.sic"></sic-image>', a=slow)
    slow.send(1000)
    wait_for(page, "progress")
    with page.expect_event("requestfailed"):
        element.evaluate("element => (window.removed = element).remove()")
    site.files["a.sic"] = coded()
    page.evaluate("document.body.append(removed)")
    wait_for(page, "load")
    assert_close(drawn(element), expected(coded()))
    assert "error" not in page.evaluate("events")


@pytest.mark.parametrize(
    ("content", "message"),
    [(404, "answered 404"), (b"", "empty"), (b"<html>" * 9, "not a .sic file"), (golden.data("sic"), "another model")],
    ids=["missing", "empty", "html", "foreign"],
)
def test_a_file_that_cannot_be_shown_leaves_its_alt_as_text(page, show, content, message):
    element = show('<sic-image src="a.sic" alt="<b>A cat</b>"></sic-image>', a=content)
    wait_for(page, "error")
    assert message in element.evaluate("element => element.error.message")
    expect(page.get_by_text("<b>A cat</b>")).to_be_visible()
    assert page.evaluate("events") == ["error"]


@pytest.mark.parametrize("fault", ["damage", "connection"])
def test_the_levels_before_a_fault_stay_on_show(page, show, fault):
    end = container.parse(data := coded()).sizes[3] + 12
    content = Slow(data) if fault == "connection" else data[:end] + bytes([data[end] ^ 1]) + data[end + 1 :]
    element = show('<sic-image src="a.sic"></sic-image>', a=content)
    if fault == "connection":
        content.send(end)
        expect(element).to_have_js_property("naturalWidth", 100)
        content.break_off()
    wait_for(page, "error")
    assert_close(drawn(element), expected(data, level=4))
    assert "load" not in page.evaluate("events")
