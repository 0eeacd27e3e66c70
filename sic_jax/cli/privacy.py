"""What a .sic file may hold that its owner would not want to pass on."""

import argparse
import dataclasses
import re
from typing import TYPE_CHECKING

from sic_jax.cli.conversion import Remark
from sic_jax.coding.bitstream import container, parts

if TYPE_CHECKING:
    from sic_jax.pictures.metadata import Metadata

POSITION = Remark("warning", "passed on a GPS position from the metadata of {whose}; --strip-metadata leaves it out")
# Cameras, editors and drones each have their own names in XMP, such as exif:GPSLatitude and drone-dji:GpsLongtitude.
_COORDINATE = re.compile(rb":\w*(?:latitude|longt?itude|GPSCoordinates|GPSPosition)", re.IGNORECASE)


def add_strip_metadata(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--strip-metadata", action="store_true", help="leave out EXIF and XMP, with any GPS position")


def has_position(metadata: "Metadata") -> bool:
    from sic_jax.pictures import exif

    return bool((metadata.exif and exif.GPS in exif.tags(metadata.exif)) or _COORDINATE.search(metadata.xmp))


def stripped(file: container.Container) -> container.Container:
    """The resolution stays, since it can decide the picture's shape."""
    kept = {number: content for number, content in file.parts.items() if number not in (parts.EXIF, parts.XMP)}
    return dataclasses.replace(file, parts=kept)
