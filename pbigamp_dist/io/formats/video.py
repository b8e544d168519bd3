"""Video, through PyAV. FFmpeg gets open files, so that no file's name is taken for a protocol."""

import contextlib
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ...errors import InputError
from ...problems.metadata import Coordinate
from ..extras import library
from ..outgoing import Outgoing
from ..variable import ReadOptions, Variable, refuse_name
from . import frames

# Playlists, which name other files and addresses, are not among these.
CONTAINERS = "mov,matroska,avi,mpegts,mpeg,yuv4mpegpipe,ogg,flv,asf,h264,hevc,mxf"
WRITERS = {
    ".mp4": ("mp4", "libx264", {"crf": "14", "preset": "fast"}),
    ".mov": ("mov", "libx264", {"crf": "14", "preset": "fast"}),
    ".webm": ("webm", "libvpx-vp9", {"crf": "18", "b": "0", "cpu-used": "4"}),
    ".mkv": ("matroska", "ffv1", {}),
    ".avi": ("avi", "ffv1", {}),
}
USUAL_RATE = 25
# A lossy codec tints grey by up to this share of white.
TINT = 3 / 255


@contextlib.contextmanager
def _opened(path: str) -> Iterator[tuple[Any, Any]]:
    av = library("av", path)
    allowed = {"format_whitelist": CONTAINERS}
    with open(path, "rb") as file, av.open(file, container_options=allowed) as container:
        if (stream := container.streams.best("video")) is None or not stream.codec_context:
            raise InputError(f"{path} has no video that can be decoded. Is it cut short?")
        stream.codec_context.thread_count = 1  # threads hide errors
        stream.codec_context.options = {"err_detect": "crccheck+explode"}
        yield container, stream


def _require_whole(path: str) -> None:
    """Counts the packets against the header, which is far quicker than decoding them."""
    with _opened(path) as (container, stream):
        count, end, step = 0, 0.0, 1 / float(stream.guessed_rate or USUAL_RATE)
        stated, length = stream.frames, container.duration
        for packet in container.demux():
            if packet.is_corrupt:
                raise InputError(f"{path} is damaged or cut short after {count:,} frames.")
            count += packet.size > 0 and packet.stream is stream
            if (time := packet.dts if packet.pts is None else packet.pts) is not None:
                end = max(end, float((time + (packet.duration or 0)) * packet.time_base))
        if "avi" in container.format.name:  # it counts the frames that a camera dropped, too
            short = end < (stated - 0.5) * stream.time_base and count < stated
        else:
            short = count < stated if stated else end < (length or 0) / 1e6 - 1.5 * step
        if short:
            raise InputError(
                f"{path} is cut short: it ends after {count:,} frames, but should have more."
            )


def read(path: str, name: str | None, reading: ReadOptions) -> Variable:
    refuse_name(path, name)
    with _opened(path) as (_, stream):
        frames.require_pixels(path, stream.height, stream.width)
        rate, aspect = stream.guessed_rate or stream.average_rate, stream.sample_aspect_ratio
        deep, grey = stream.format.components[0].bits > 8, stream.format.name.startswith("gray")
        exact = stream.format.is_rgb
    _require_whole(path)
    pixels = [["rgb24", "rgb48le"], ["gray", "gray16le"]][grey][deep]
    times: list[float] = []

    def decoded() -> Iterator[tuple[str, np.ndarray]]:
        times.clear()
        with _opened(path) as (container, stream):
            for n, frame in enumerate(container.decode(stream), 1):
                if frame.is_corrupt:
                    raise InputError(f"{path} is damaged at frame {n:,}.")
                times.append(np.nan if frame.time is None else frame.time)
                upright = np.rot90(frame.to_ndarray(format=pixels), round(frame.rotation / 90))
                yield f"Frame {n:,} of {path}", upright

    tint = 0 if exact else TINT * (65535 if deep else 255)
    headers = {"video": {"aspect": float(aspect or 1)}}
    found = frames.stacked(path, decoded, reading, tint, headers=headers)
    assert found.metadata is not None
    steps, coordinates = np.diff(times), {}
    if len(steps) and np.all(steps > 0) and np.ptp(steps) > steps.mean() / 2:
        rate = 1 / steps.mean()
        coordinates["time"] = Coordinate(("time",), np.array(times) - times[0], {"units": "s"})
        reading.note(
            f"{path} has frames at uneven times. A video of the result has their mean rate"
        )
    found.metadata = found.metadata.replace(
        frame_rate=rate and float(rate), coordinates=coordinates
    )
    return found


def _pixel_format(codec: str, frame: np.ndarray) -> str:
    if codec == "ffv1":
        deep = frame.dtype != np.uint8
        return [["gray", "gray16le"], ["bgr0", "gbrp16le"]][frame.ndim == 3][deep]
    # Every player takes halved colour, but that needs even lengths.
    return "yuv444p" if frame.shape[0] % 2 or frame.shape[1] % 2 else "yuv420p"


def write(path: str, outgoing: Outgoing) -> None:
    av, metadata = library("av", os.path.basename(path)), outgoing.metadata
    kind, codec, options = WRITERS[os.path.splitext(path)[1].lower()]
    rate = Fraction(metadata.frame_rate or USUAL_RATE).limit_denominator(1001) or Fraction(1, 1000)
    aspect = Fraction(metadata.headers.get("video", {}).get("aspect", 1)).limit_denominator(1000)
    deep = codec == "ffv1" and (metadata.white or 0) > 255
    with open(path, "wb") as file, av.open(file, "w", kind) as container:
        container.metadata["comment"] = outgoing.remark()
        stream = container.add_stream(codec, rate, options)
        for n, frame in enumerate(frames.shown(outgoing, np.uint16 if deep else np.uint8)):
            if not n:
                stream.height, stream.width = frame.shape[:2]
                stream.pix_fmt = _pixel_format(codec, frame)
                stream.codec_context.sample_aspect_ratio = aspect
                if codec != "ffv1":  # players would guess the colours of a large frame otherwise
                    stream.codec_context.colorspace = 5  # BT.601, which the conversion uses
            pixels = [["gray", "gray16le"], ["rgb24", "rgb48le"]][frame.ndim == 3][deep]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, pixels)))
        container.mux(stream.encode())
