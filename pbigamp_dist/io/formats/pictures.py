"""Single pictures, animations, and folders of pictures, through Pillow."""

import fnmatch
import os
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ..extras import library
from ..lazy import require_size, slabs
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable, blamed, refuse_name
from . import frames, tiff

SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"),
    *(".gif", ".webp", ".pgm", ".ppm", ".pbm", ".jp2"),
)
# Pillow would also hand PostScript to another program.
FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM", "JPEG2000")
# An animation is assembled in memory, so it is thinned to this.
MOST_FRAMES, MOST_PIXELS, LEAST_PIXELS = 300, 320, 200
TITLE_PIXELS = 20


def _opened(path: str) -> Any:
    from PIL import Image

    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        image = Image.open(path, formats=FORMATS)
    frames.require_pixels(path, image.height, image.width)
    if image.format == "PNG":
        require_size(path, image.size, image.height * image.width // 8, os.path.getsize(path), True)
    return image


def _values(image: Any, reading: ReadOptions) -> np.ndarray:
    from PIL import ImageOps

    if image.has_transparency_data and image.format != "GIF":
        reading.note("The transparency of pictures was left out")
    image = ImageOps.exif_transpose(image)
    if image.mode == "1":
        return np.asarray(image.convert("L")) // 255
    if image.mode not in ("L", "I", "F", "RGB") and not image.mode.startswith("I;16"):
        image = image.convert("RGBA" if image.mode == "P" else "RGB").convert("RGB")
    values = np.asarray(image)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _frames_of(path: str, reading: ReadOptions) -> Iterator[tuple[str, np.ndarray]]:
    from PIL import ImageSequence

    with blamed(path):
        if path.lower().endswith((".tif", ".tiff")):
            yield path, tiff.picture(path, reading)
            return
        with _opened(path) as image:
            if image.format == "PNG" and image.mode[:3] == "RGB" and ";16" in str(image.tile):
                # Pillow would keep only 8 of the 16 bits.
                yield path, library("imagecodecs", path).imread(path, codec="png")[..., :3]
                return
            for frame in ImageSequence.Iterator(image):
                yield path, _values(frame, reading)


def read(path: str, name: str | None, reading: ReadOptions) -> Variable:
    refuse_name(path, name)
    with _opened(path) as image:
        pause = image.info.get("duration")
    rate = 1000 / pause if pause else None
    return frames.stacked(path, lambda: _frames_of(path, reading), reading, frame_rate=rate)


def read_folder(path: str, pattern: str | None, reading: ReadOptions) -> Variable:
    """In natural order, so that frame2 comes before frame10."""
    from natsort import natsorted, ns

    held = [x for x in os.listdir(path) if not x.startswith(".")]
    names = [x for x in held if x.lower().endswith(SUFFIXES) and fnmatch.fnmatch(x, pattern or "*")]
    if not names:
        like = f" like {pattern}" if pattern else ", and is no Zarr store"
        raise InputError(f"The folder {path} has no pictures{like}.")
    if not pattern and len(kinds := sorted({os.path.splitext(x)[1].lower() for x in names})) > 1:
        raise InputError(
            f"The folder {path} has pictures of several kinds: {', '.join(kinds)}. "
            f"Choose some, as in '{path}:*{kinds[0]}'"
        )
    series = sorted(
        {"".join("*" if x.isdigit() else x for x in name).split("*")[0] for name in names}
    )
    if not pattern and 1 < len(series) <= len(names) / 2:
        raise InputError(
            f"The folder {path} has several series of pictures: {', '.join(series[:8])}. "
            f"Choose one, as in '{path}:{series[0]}*', or all with '{path}:*'"
        )
    names = natsorted(names, alg=ns.PATH | ns.IGNORECASE)
    others = f"; {len(held) - len(names):,} other files were left out" * (len(held) > len(names))
    reading.note(f"{path}: {len(names):,} pictures, from {names[0]} to {names[-1]}{others}")

    def each() -> Iterator[tuple[str, np.ndarray]]:
        for name in names:
            yield from _frames_of(os.path.join(path, name), reading)

    return frames.stacked(path, each, reading)


def write_folder(path: str, outgoing: Outgoing) -> None:
    from PIL import Image, PngImagePlugin

    os.mkdir(path)
    (described := PngImagePlugin.PngInfo()).add_text("Description", outgoing.remark())
    deep = (outgoing.metadata.white or 0) > 255
    digits = max(len(str(outgoing.array.shape[-1])), 4)
    for n, frame in enumerate(frames.shown(outgoing, np.uint16 if deep else np.uint8)):
        name = os.path.join(path, f"frame{n:0{digits}}.png")
        if deep and frame.ndim == 3:
            library("imagecodecs", "A picture of 48 bits").imwrite(name, frame)
        else:
            Image.fromarray(frame).save(name, pnginfo=described)


def write_animation(path: str, outgoing: Outgoing) -> None:
    """All the arrays, side by side under their names."""
    from PIL import Image, ImageDraw

    shape = tuple(outgoing.array.shape)
    if len(shape) != 3 and (len(shape) != 4 or shape[2] != 3):
        raise InputError(
            f"An animation needs the shape (height, width, frames), but this is {shape}. "
            "Import with such a --shape."
        )
    every, stride = -(-shape[-1] // MOST_FRAMES), -(-max(shape[:2]) // MOST_PIXELS)
    panels = []
    for array in outgoing.arrays.values():
        parts = [
            slab[::stride, ::stride, ..., -span.start % every :: every].copy()
            for span, slab in slabs(array)
        ]
        panel = np.concatenate(parts, axis=-1)
        panels.append(abs(panel) if np.iscomplexobj(panel) else panel)
    low, high = np.percentile(panels[0], [0.1, 99.9])
    for n, name in enumerate(outgoing.arrays):
        if n and name == "sparse":  # zero is middle grey
            panels[n] = panels[n] + (low + high) / 2
        elif n and name.endswith(("_var", "_map")):  # from zero to its own largest value
            panels[n] = low + panels[n] * ((high - low) / (panels[n].max() or 1))
    strip = np.concatenate(panels, axis=1)
    levels = (255 * np.clip((strip - low) / ((high - low) or 1), 0, 1)).astype(np.uint8)
    zoom = -(-LEAST_PIXELS // max(panels[0].shape[:2]))
    width = zoom * panels[0].shape[1]
    titles = Image.new("RGB" if len(shape) == 4 else "L", (width * len(panels), TITLE_PIXELS))
    for n, name in enumerate(outgoing.arrays):
        ImageDraw.Draw(titles).text((n * width + 4, 2), name, "white", font_size=TITLE_PIXELS - 6)
    top = np.asarray(titles)[: TITLE_PIXELS * (len(panels) > 1)]
    first, *rest = (
        Image.fromarray(np.concatenate([top, x.repeat(zoom, 0).repeat(zoom, 1)]))
        for x in np.moveaxis(levels, -1, 0)
    )
    first.info["comment"] = outgoing.remark()
    pause = max(1000 * every / (outgoing.metadata.frame_rate or 12.5 * every), 20)
    first.save(path, "GIF", save_all=True, append_images=rest, duration=pause, loop=0)
