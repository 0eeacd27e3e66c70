"""Draws picture files with the tags that cameras and editors write."""

import io
import struct
import zlib

import numpy as np
import tifffile
from PIL import Image, ImageCms

PATCHES = np.array([(60, 160, 90), (128, 128, 128), (200, 90, 70), (255, 0, 0)], np.uint8)
# The first three patches in sRGB, when they are taken to be in another space.
FROM_P3 = [(0, 163, 82), (128, 128, 128), (216, 81, 62)]
FROM_ADOBE = [(0, 161, 85), (129, 129, 129), (228, 90, 67)]
FROM_LINEAR = [(133, 208, 160), (188, 188, 188), (229, 160, 143)]
# Red, green and blue as the makers' own profiles have them.
P3 = (0.51512, 0.2412, -0.00105, 0.29198, 0.69225, 0.04189, 0.1571, 0.06657, 0.78407)
ADOBE = (0.60974, 0.31111, 0.01947, 0.20528, 0.62567, 0.06087, 0.14919, 0.06322, 0.74457)
ECI = (0.6502, 0.32025, 0, 0.17808, 0.60207, 0.06784, 0.13593, 0.07768, 0.75706)


def patches():
    return Image.fromarray(np.repeat(np.repeat(PATCHES[None], 32, 0), 32, 1))


def quarters(bits=8, grey=False, alpha=False):
    """[64, 96, C]: four flat quarters at a depth, with an alpha of a half."""
    values = np.array([[255], [170], [85], [0]] if grey else [(255,) * 3, (200, 40, 40), (40, 160, 60), (40, 60, 200)])
    values = np.hstack([values, np.full((4, 1), 128)]) if alpha else values
    pixels = np.repeat(np.repeat(values.reshape(2, 2, -1), 32, 0), 48, 1)
    return np.rint(pixels * ((2**bits - 1) / 255)).astype(np.min_scalar_type(2**bits - 1))


def tiff(values, photometric, **options):
    values = values[..., 0] if values.shape[2:] == (1,) else values
    if options.get("planarconfig") == "separate":
        values = np.moveaxis(values, 2, 0)
    tifffile.imwrite(file := io.BytesIO(), values, photometric=photometric, metadata=None, **options)
    return file.getvalue()


def centres(pixels):
    return np.asarray(pixels)[16, 16::32].astype(int)


def linear_to_srgb(light):
    return 255 * np.where(light <= 0.0031308, 12.92 * light, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055)


def saved(picture, kind, **options):
    picture.save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def with_chunks(png, **chunks):
    """Puts chunks after a PNG's header."""
    for kind, content in chunks.items():
        body = kind.encode() + content
        png = png[:33] + struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body)) + png[33:]
    return png


def avif(primaries, transfer, **options):
    data = saved(patches(), "AVIF", quality=100, subsampling="4:4:4", speed=10, **options)
    start = data.index(b"nclx") + 4
    return data[:start] + struct.pack(">HH", primaries, transfer) + data[start + 4 :]


def profile(colorants=None, gamma=None):
    """Little CMS's profile of sRGB, with other primaries or a plain gamma."""
    data = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())

    def put(tag, content):
        start = struct.unpack_from(">I", data, data.index(tag) + 4)[0] + 8
        data[start : start + len(content)] = content

    for tag, point in zip((b"rXYZ", b"gXYZ", b"bXYZ"), np.reshape(colorants or (), (-1, 3)), strict=False):
        put(tag, np.rint(point * 65536).astype(">i4").tobytes())
    if gamma:
        put(b"rTRC", struct.pack(">H2xi", 0, round(gamma * 65536)))  # The three colours share it.
    return bytes(data)


def profile_of_tags(model, connection, **tags):
    start, table, body = 132 + 12 * len(tags), b"", b""
    for name, content in tags.items():
        table += struct.pack(">4sII", name.encode(), start + len(body), len(content))
        body += content + bytes(-len(content) % 4)
    fields = (start + len(body), 0x02400000, b"scnr" + model + connection, b"acsp", 63190, 65536, 54061, len(tags))
    return struct.pack(">I4xI12s12x4s28x3i48xI", *fields) + table + body


def ink_profile(colorants):
    """CMYK by a table: each ink takes away one primary's light, and black takes all."""
    corners = 1 - np.indices((2,) * 4).reshape(4, -1).T
    table = (corners[:, :3] * corners[:, 3:]) @ np.reshape(colorants, (3, 3))
    numbers = np.rint([0, 65535] * 4 + list(np.maximum(table, 0).ravel() * 32768) + [0, 65535] * 3).astype(">u2")
    head = struct.pack(">4s4x3Bx9i2H", b"mft2", 4, 3, 2, *(65536 * np.eye(3, dtype=int)).flat, 2, 2)
    return profile_of_tags(b"CMYK", b"XYZ ", A2B0=head + numbers.tobytes())


def camera_exif(order="<", orientation=6, size=(48, 32), thumbnail=b"\xff\xd8a secret thumbnail\xff\xd9"):
    """As a camera lays it out, with a makers' note that must stay where it is, and a thumbnail at the end."""

    def directory(entries, following=0):
        rows = [struct.pack(order + ("HHIH2x" if entry[1] == 3 else "HHII"), *entry) for entry in entries]
        return (struct.pack(order + "H", len(rows)) + b"".join(rows) + struct.pack(order + "I", following)).ljust(
            92, b"\0"
        )

    main = [(0x112, 3, 1, orientation), (0x11A, 5, 1, 400), (0x11B, 5, 1, 408), (0x128, 3, 1, 2)]
    main += [(0x8298, 2, 8, 416), (0x8769, 4, 1, 100), (0x8825, 4, 1, 192)]
    photo = [(0x927C, 7, 12, 424), (0xA002, 4, 1, size[0]), (0xA003, 3, 1, size[1])]
    small = [(0x201, 4, 1, 436), (0x202, 4, 1, len(thumbnail))]
    start = (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", 42, 8)
    start += directory(main, 284) + directory(photo) + directory([(0x1E, 3, 1, 1)]) + directory(small)
    values = struct.pack(order + "4I", 300, 1, 150, 1) + "© Zoë\0".encode() + b"makers' note"
    return b"Exif\0\0" + start.ljust(400, b"\0") + values + thumbnail
