import io
import re

import numpy as np
import pytest
from PIL import Image

from sic_jax import SicError, SicWarning
from sic_jax.pictures import images
from tests.picture_files import camera_exif, saved

OPTIONS = {
    "baseline": {},
    "progressive": {"progressive": True},
    "restarts": {"restart_marker_blocks": 2},
    "progressive with restarts": {"progressive": True, "restart_marker_rows": 1},
    "thumbnail": {"exif": camera_exif(orientation=1), "optimize": True},
}


@pytest.fixture(params=OPTIONS)
def jpeg(request, photo):
    return saved(Image.fromarray(photo[100:150, 150:220]), "JPEG", quality=90, **OPTIONS[request.param])


def test_a_jpeg_that_lacks_only_its_end_marker_is_read(jpeg):
    for source in (jpeg[:-2], jpeg[:-1], jpeg[:-2] + bytes(300), Image.open(io.BytesIO(jpeg[:-2]))):
        with pytest.warns(SicWarning, match="lacks its end marker"):
            np.testing.assert_array_equal(images.read(source), images.read(jpeg))


def test_a_jpeg_that_lacks_pixels_is_refused(jpeg):
    """Also where the cut falls between two scans or at a restart marker, and where zeros follow it."""
    markers = [found.start() + extra for found in re.finditer(rb"\xff[\xc4\xd0-\xd7\xda]", jpeg) for extra in (0, 2)]
    for size in (*markers, *range(len(jpeg) // 2, len(jpeg) - 2, 97), len(jpeg) - 3):
        for filling in (b"", bytes(len(jpeg))):
            with pytest.raises(SicError, match="damaged"):
                images.read(jpeg[:size] + filling)


@pytest.mark.filterwarnings("error")
def test_bytes_after_the_end_marker_are_no_fault(jpeg):
    np.testing.assert_array_equal(images.read(jpeg + b"a video \xff\xda\0"), images.read(jpeg))
