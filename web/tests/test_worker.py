"""What the decoder fetches, where it runs, and how it recovers."""

import base64
import json
import struct

import pytest

from web.tests.browser import DIST, Decoder, Refused, Site
from web.tests.files import MODELS, PYTHON, assert_close, coded, expected, pixels


def model_path(name):
    return next(DIST.glob(f"models/{name}-*")).relative_to(DIST).as_posix()


def large_files(site):
    return sorted(path for path in site.requests if path.endswith((".wasm", ".safetensors")))


def run(page, body, *files):
    """`body` has the module as `sic`, and the files' bytes as `files`."""
    start = "const files = texts.map(text => Uint8Array.fromBase64(text)), sic = await import('./sic.js');"
    return page.evaluate(f"async texts => {{ {start} {body} }}", [base64.b64encode(file).decode() for file in files])


def test_a_model_is_fetched_when_a_file_needs_it_and_only_once(page, site):
    decoder = Decoder(page, site)
    decoder.inspect(coded())
    with pytest.raises(Refused):
        decoder.decode(coded()[:-1] + b"damage")
    assert large_files(site) == []
    decoder.decode(PYTHON.compress(pixels(), lossless=True))
    assert large_files(site) == ["webp.wasm"]
    wanted = ["webp.wasm", "onnxruntime.wasm"]
    for model in MODELS:
        run(page, "await Promise.all([1, 2, 3].map(level => sic.decode(files[0], {level})))", coded(model))
        decoder.decode(coded(model, 17, 3))
        wanted.append(model_path(model))
        assert large_files(site) == sorted(wanted)
    assert [worker.url for worker in page.workers] == [site.url + "sic-worker.js"]


@pytest.mark.parametrize(
    ("path", "answer"),
    [("model", 503), ("model", b"<html>"), ("onnxruntime.js", 404), ("sic-worker.js", 404)],
    ids=str,
)
def test_a_failed_download_is_an_error_and_is_tried_again(page, site, path, answer):
    path, decoder = model_path("photo-2") if path == "model" else path, Decoder(page, site)
    site.files[path] = answer
    with pytest.raises(Refused, match=path):
        decoder.decode(coded(), level=1)
    del site.files[path]
    assert_close(decoder.decode(coded(), level=1), expected(coded(), level=1))


def test_a_runtime_that_gives_other_integers_is_not_used(page, site):
    model = bytearray((DIST / model_path("photo-2")).read_bytes())
    (length,) = struct.unpack_from("<Q", model)
    model[8 + length + json.loads(model[8 : 8 + length])["known_answer/output"]["data_offsets"][0]] ^= 1
    site.files[model_path("photo-2")] = bytes(model)
    with pytest.raises(Refused, match="wrong integers"):
        Decoder(page, site).decode(coded())


def test_progress_aborting_and_views_of_a_buffer(page, site):
    decoder = Decoder(page, site)
    body = """
        const stages = new Set(), controller = new AbortController(), padded = new Uint8Array([9, ...files[0], 9]);
        const onProgress = ({stage, fraction}) => stage === "read" && fraction > 0 && controller.abort();
        const aborted = await sic.decode(files[0], {signal: controller.signal, onProgress}).catch(error => error.name);
        const picture = await sic.decode(padded.subarray(1, -1), {onProgress: ({stage}) => stages.add(stage)});
        const {width} = await sic.decode(files[0].buffer, {level: null});
        const text = await sic.decode("a.sic").catch(error => error.message);
        return [aborted, picture instanceof ImageData, width, files[0].length, [...stages], text];
    """
    data = coded("photo-2", 270, 150)
    text = "expected the bytes of a .sic file, got string"
    assert run(page, body, data) == ["AbortError", True, 270, len(data), ["read", "draw"], text]
    assert_close(decoder.decode(data), expected(data))


def test_a_file_that_has_grown_costs_only_its_new_levels(page, site):
    Decoder(page, site)
    body = """
        const counts = [];
        for (const options of [{level: 4}, {level: 6}, {level: 6, seed: 1}]) {
            let count = 0;
            await sic.decode(files[0], {...options, onProgress: ({stage}) => count += stage === "read"});
            counts.push(count);
        }
        return counts;
    """
    assert run(page, body, coded()) == [4, 2, 0]


@pytest.mark.parametrize("isolated", [False, True])
def test_it_uses_threads_where_the_page_is_isolated(browser, page, isolated):
    page.add_init_script("Object.defineProperty(navigator, 'hardwareConcurrency', {value: 3})")
    with Site(isolated=isolated) as site:
        decoder = Decoder(page, site)
        for model in MODELS:
            assert_close(decoder.decode(data := coded(model, 270, 150, 4)), expected(data))
        targets = browser.new_browser_cdp_session().send("Target.getTargets")["targetInfos"]
        threads = [each for each in targets if each["url"] == site.url + "onnxruntime.js"]
        assert len(threads) == 2 * isolated
