import io

import pytest
from PIL import Image

from sic_jax import SicWarning
from sic_jax.pictures import attachments, reading
from sic_jax.pictures.attachments import DEPTH_MAP, GAIN_MAP, VIDEO
from tests import golden
from tests.picture_files import quarters, saved

IMAGE = Image.fromarray(quarters())
CLIP = b"\0\0\0\x18ftypmp42" + bytes(12)
CLAIMS = (
    b'<rdf:Description dc:a="mine" hdrgm:Version="1.0" GCamera:MotionPhoto="1">'
    b"<Container:Directory><rdf:Seq/></Container:Directory></rdf:Description>"
)


def jpeg(xmp=b"", **options):
    return saved(IMAGE, "JPEG", xmp=xmp, **options)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: jpeg(CLAIMS) + jpeg(b'hdrgm:Version="1.0"') + CLIP, (GAIN_MAP, VIDEO)),
        # An iPhone's JPEG names its maps only in them, megabytes from the start.
        (lambda: jpeg(icc_profile=bytes(300_000)) + jpeg(b"aux:hdrgainmap"), (GAIN_MAP,)),
        (lambda: jpeg() + jpeg(b"http://ns.apple.com/depthData/1.0/"), (DEPTH_MAP,)),
        (lambda: saved(IMAGE, "AVIF", speed=10) + b"\0\0\0\x20mpvd" + CLIP, (VIDEO,)),
        (lambda: jpeg(CLAIMS, comment=b"\xff\xd9" + CLIP), ()),
    ],
)
def test_what_a_file_really_holds_is_named(make, expected):
    assert reading.read(make()).attachments == expected


def test_a_heics_maps_are_named():
    def box(kind, content):
        return (8 + len(content)).to_bytes(4) + kind + content

    kinds = box(b"auxC", b"\0\0\0\0urn:com:apple:photo:2020:aux:hdrgainmap\0")
    assert attachments.names(box(b"ftyp", b"heic") + box(b"meta", kinds) + box(b"mdat", CLIP)) == (GAIN_MAP,)


def test_a_phones_photo_is_coded_and_its_copy_claims_nothing_that_it_lacks(tmp_path):
    with pytest.warns(SicWarning, match="holds a video.*keep the original"):
        data = golden.codec("photo-2").compress(jpeg(CLAIMS) + CLIP, 1, keep_metadata=True)
    golden.codec("photo-2").decompress_to(data, path := tmp_path / "out.jpg")
    assert Image.open(io.BytesIO(path.read_bytes())).info["xmp"] == b'<rdf:Description dc:a="mine"></rdf:Description>'


def test_a_folder_names_them_once(sic, tmp_path):
    for name, more in (("a.jpg", CLIP), ("b.jpg", jpeg(b"aux:hdrgainmap")), ("c.jpg", b"")):
        (tmp_path / name).write_bytes(jpeg() + more)
    status, _, messages = sic("compress", tmp_path, tmp_path / "out", "--level=1", "--jobs=1")
    assert (status, messages.count("keep the original"), "original of 2 of 3 pictures" in messages) == (0, 1, True)
    assert "cannot hold: a video, an HDR gain map" in messages
