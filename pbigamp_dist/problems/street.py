"""A drawn street, for the demo: textured houses and trees, with traffic and a walker."""

import math
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFilter
from scipy import ndimage

HEIGHT, WIDTH = 128, 192
# It is drawn this much larger and then averaged, as a sensor's pixels average the light.
FINE = 4
KERB = 88


def _clouds(rng: np.random.Generator, size: float, stretch: float = 1) -> np.ndarray:
    """Noise of unit deviation whose detail, as in nature, weakens below `size` pixels."""
    i, j = np.fft.fftfreq(HEIGHT * FINE)[:, None], np.fft.rfftfreq(WIDTH * FINE)
    gain = 1 / (i**2 + (stretch * j) ** 2 + (size * FINE) ** -2) ** 0.9
    noise = np.fft.irfft2(gain * np.fft.rfft2(rng.standard_normal((HEIGHT * FINE, WIDTH * FINE))))
    return (noise - noise.mean()) / noise.std()


class _Pen:
    """Draws in greys from 0 to 255, with places in pixels of the scene from (x, y)."""

    def __init__(self, image: Image.Image, x: float = 0, y: float = 0, facing: int = 1) -> None:
        self._draw, self._origin, self._facing = ImageDraw.Draw(image), (x, y), facing

    def _at(self, places: Any) -> list[tuple[float, float]]:
        points = np.reshape(places, (-1, 2)) * (self._facing, 1) + self._origin
        return [(FINE * x, FINE * y) for x, y in points.tolist()]

    def shape(self, grey: float, *places: float) -> None:
        self._draw.polygon(self._at(places), int(grey))

    def box(self, grey: float, x: float, y: float, width: float, height: float) -> None:
        self.shape(grey, x, y, x + width, y, x + width, y + height, x, y + height)

    def line(self, grey: float, width: float, *places: float) -> None:
        self._draw.line(self._at(places), int(grey), round(FINE * width), joint="curve")

    def disc(self, grey: float, x: float, y: float, radius: float) -> None:
        self._draw.circle(self._at((x, y))[0], FINE * radius, int(grey))


def _house(pen: _Pen, rng: np.random.Generator, width: int) -> None:
    floors, wall, roof = int(rng.integers(2, 5)), rng.uniform(105, 205), rng.uniform(50, 85)
    top = -12 * floors - 3
    pen.box(wall, 0, top, width, -top)
    for y in np.arange(top, 0, 1.5):
        for x in np.arange(2 * y % 3 / 2, width - 2, 3):
            pen.box(wall + rng.normal(0, 9), x, y, 2.6, 1.1)
    pen.box(0.7 * wall, width - 9, top - 13, 4, 10)
    pen.shape(roof, -1, top, 4, top - 9, width - 4, top - 9, width + 1, top)
    for y in (2, 4, 6, 8):
        pen.line(roof + 22, 0.4, y / 2, top - y, width - y / 2, top - y)
    pen.box(0.55 * wall, 0, top, width, 1.5)
    pen.box(0.6 * wall, width - 1, top, 1, -top)
    for floor in range(floors):
        for n, x in enumerate(np.linspace(3.5, width - 9, width // 10)):
            y, door = -12 * floor - 11, floor == 0 and n == 1
            pen.box(230, x - 0.7, y - 0.7, 6.4, 11.7 if door else 8.7)
            pen.box(rng.uniform(25, 90), x, y, 5, 11 if door else 7)
            if not door:
                pen.line(
                    215, 0.5, x + 2.5, y, x + 2.5, y + 7, x + 2.5, y + 3, x, y + 3, x + 5, y + 3
                )


def _tree(pen: _Pen, rng: np.random.Generator) -> None:
    pen.shape(75, -12, 0.5, 0, -1, 16, 0.5, 2, 2.5)
    pen.shape(42, -1.5, 0, -0.8, -22, 0.8, -22, 1.5, 0)
    for x, y in rng.normal(0, (6, 7), (1100, 2)):
        if (x / 13) ** 2 + (y / 14) ** 2 < 1:  # the sun is at the upper left
            pen.disc(max(rng.normal(75 - 2.2 * (x + y), 20), 10), x, y - 27, rng.uniform(0.6, 1.6))


def _backdrop(rng: np.random.Generator) -> Image.Image:
    y = np.arange(HEIGHT * FINE)[:, None] / FINE
    sky = 150 + 0.9 * y + 62 * np.clip(_clouds(rng, 70, 2.5), 0, 1.4)
    ground = np.where(y < KERB + 3, 165, 108 - 0.6 * (y - KERB)) + 6 * _clouds(rng, 30, 4)
    image = Image.fromarray(np.where(y < KERB - 6, sky, ground).clip(0, 245).astype(np.uint8))
    left, pen = -6, _Pen(image)
    while left < WIDTH:
        _house(_Pen(image, left, KERB - 6), rng, width := int(rng.integers(30, 44)))
        left += width
    pen.box(62, 0, KERB + 3, WIDTH, 1.3)
    for x in range(0, WIDTH, 8):
        pen.line(130, 0.3, x, KERB - 6, x + (x - WIDTH / 2) / 12, KERB + 3)
        if x % 24 == 0:
            pen.shape(220, x + 1, 108, x + 14, 108, x + 13.5, 109.5, x, 109.5)
    for x in (34, 150):
        _tree(_Pen(image, x, KERB), rng)
    grain = ndimage.gaussian_filter(rng.standard_normal(sky.shape), FINE / 2)
    lit = np.asarray(image) * (1 + 0.04 * _clouds(rng, 25) + 0.2 * grain * (y > KERB - 6))
    return Image.fromarray(lit.clip(0, 255).astype(np.uint8))


def _car(pen: _Pen, paint: int, travelled: float) -> None:
    pen.shape(38, -22, 0, -19, -3, 21, -3, 25, 0.8)
    pen.shape(paint, -21, -3, -21, -9, -16, -10, -11, -16, 4, -16, 11, -10, 20, -8.5, 22, -3)
    pen.shape(0.7 * paint, -21, -3, -21, -5.5, 21.3, -5.5, 22, -3)
    pen.shape(150 - paint / 2, -13.5, -10, -10, -14.7, 3.5, -14.7, 8.5, -10)
    pen.line(paint, 1.2, -3, -15, -3, -9)
    pen.box(250, 18.5, -8, 2, 1.5)
    for x in (-12.5, 13):
        pen.disc(15, x, -3.5, 4)
        pen.disc(190, x, -3.5, 2.2)
        dx, dy = 2 * math.cos(travelled / 4), 2 * math.sin(travelled / 4)
        pen.line(60, 0.7, x - dx, -3.5 - dy, x + dx, -3.5 + dy)


def _walker(pen: _Pen, phase: float) -> None:
    swing = 3 * math.sin(phase)
    for side in (swing, -swing):
        pen.line(25, 1.8, 0, -8, 0.6 * side + 0.6, -4, side, 0)
    pen.line(240, 3.6, 0, -7.5, 0.2, -14.5)
    pen.line(170, 1.2, 0.2, -13.5, -0.5 * swing, -10.5, 0.8 - swing, -8)
    pen.disc(45, 0.4, -16.4, 1.8)


def street(frames: int, seed: int = 0) -> np.ndarray:
    """(HEIGHT, WIDTH, frames), in greys from 0 to 255."""
    backdrop, film = _backdrop(np.random.default_rng(seed)), []
    for n in range(frames):
        image = backdrop.copy()
        _walker(_Pen(image, 68 + 0.7 * n, KERB + 1), 0.4 * n)
        _car(_Pen(image, 172 - 1.5 * n, 105, facing=-1), 50, 1.5 * n)
        _car(_Pen(image, 24 + 2.2 * n, 123), 235, 2.2 * n)
        film.append(np.asarray(image.filter(ImageFilter.GaussianBlur(FINE / 4)).reduce(FINE)))
    return np.stack(film, axis=-1)
