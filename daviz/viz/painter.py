"""From a drawing function and a setting to pixels."""

import contextlib
import gc
import io
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..errors import DivergenceError
from . import style
from .renderer import Renderer


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Let a figure die young.

    One that survives collections while it is drawn is freed only by a full collection, which walks
    every object in the process. That would add 0.2 to 0.4 s to about one frame in ten.
    """
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


class Painter:
    """Draws the frames of one figure.

    Working out the layout is the dearest part of a frame. It is done for the first frame and
    reused, which also keeps the axes still while a slider moves.
    """

    def __init__(self, draw: Callable[..., Any], height: float) -> None:
        self.draw = draw
        self.size = (round(style.WIDTH * style.DPI), round(height * style.DPI))
        self._style = style.settings()
        # One renderer for all frames, because the layout and the pixels of text are kept in it.
        self._renderer = Renderer(*self.size, style.DPI)
        self._layouts: dict[Any, tuple[list[Any], list[Any]]] = {}

    def figure(self, values: Mapping[str, Any]) -> Figure:
        """A new figure at this setting. pyplot never hears of it."""
        inches = (self.size[0] / style.DPI, self.size[1] / style.DPI)
        with matplotlib.rc_context(self._style):
            figure = Figure(figsize=inches, dpi=style.DPI, layout="constrained")
            FigureCanvasAgg(figure)
            try:
                self.draw(figure, **values)
            except DivergenceError as error:
                style.notice(figure.axes[0] if figure.axes else figure.subplots(), str(error))
        if not figure.axes:
            raise ValueError("draw left the figure empty. Draw on fig.subplots(), not with pyplot.")
        return figure

    @_collector_paused()
    def image(self, values: Mapping[str, Any]) -> Image.Image:
        """The pixels at this setting."""
        figure = self.figure(values)
        structure = _structure(figure)
        known = self._layouts.get(structure)
        if known:
            figure.set_layout_engine("none")
            for ax, box in zip(figure.axes, known[0], strict=True):
                ax.set_position(box)
            for text, position in zip(figure.texts, known[1], strict=True):
                if text.get_in_layout() and getattr(text, "_autopos", False):  # a suptitle
                    text.set_position(position)
        with matplotlib.rc_context(self._style):
            self._renderer.clear()
            figure.draw(self._renderer)
        if not known and not figure.subfigs:
            self._layouts[structure] = (
                [ax.get_position(original=True).frozen() for ax in figure.axes],
                [text.get_position() for text in figure.texts],
            )
        image = Image.fromarray(np.asarray(self._renderer.buffer_rgba())).convert("RGB")
        image.info["field"] = any(
            artist.get_array() is not None
            for ax in figure.axes
            for artist in (*ax.images, *ax.collections)
        )
        return image


def _structure(figure: Figure) -> tuple[Any, ...]:
    """What two frames must have in common to share a layout."""
    specs = [ax.get_subplotspec() for ax in figure.axes]
    grid = tuple(spec.get_geometry() if spec else None for spec in specs)
    return grid, len(figure.texts), len(figure.legends)


def _save(image: Image.Image, **options: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, **options)
    return buffer.getvalue()


def png(image: Image.Image, *, quick: bool = False) -> bytes:
    """The image as PNG, which every front end and LaTeX can show.

    `quick` gives a figure of lines the palette that it has on the site. That halves the time to
    encode it, and leaves a third of the bytes to send.
    """
    if quick and not image.info.get("field"):
        image = _with_palette(image)
    return _save(image, format="PNG", compress_level=1 if quick else 6)


def webp(image: Image.Image) -> bytes:
    """The image as WebP, for the site: a palette keeps lines sharp, lossy coding suits fields."""
    if image.info.get("field"):
        return _save(image, format="WEBP", quality=85, method=2)
    return _save(_with_palette(image), format="WEBP", lossless=True, method=1, quality=0)


def _with_palette(image: Image.Image) -> Image.Image:
    """The image in 256 colours, of which pure white is one.

    The octree merges colours within 16 levels of each other, which would turn the paper and a pale
    shading into one grey. So it sees only the ink.
    """
    pixels = np.asarray(image.convert("RGBA")).view(np.uint32)[..., 0]
    inked = pixels != 0xFFFFFFFF
    if not inked.any():
        return image
    ink = Image.frombytes("RGBA", (int(inked.sum()), 1), pixels[inked].tobytes()).convert("RGB")
    ink = ink.quantize(255, Image.Quantize.FASTOCTREE)
    indices = np.zeros(pixels.shape, np.uint8)
    indices[inked] = np.asarray(ink)[0] + 1
    indexed = Image.fromarray(indices)
    indexed.putpalette([255, 255, 255, *(ink.getpalette() or [])[: 3 * 255]])
    return indexed
