"""What makes a frame quick must not show in the picture, nor in the user's process."""

import gc
import io
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from PIL import Image

from daviz.viz import painter, renderer

TEXTS = ["−0.25", "Äjy fi σ²", " ", r"$\sum_{i=0}^{n} \frac{\partial u}{\sqrt{x_i}}$", "two\nlines"]


def pixels(figure, canvas):
    canvas.clear()
    figure.draw(canvas)
    return np.array(canvas.buffer_rgba(), dtype=int)


# One renderer for all examples, so that a text meets the stamps of other colours and angles.
REMEMBERING = renderer.Renderer(300, 200, 100)


@given(
    st.sampled_from(TEXTS),
    st.sampled_from([(0.5, 0.5), (0.317, 0.402), (0.98, 0.01), (-0.05, 0.5)]),
    st.sampled_from([0, 90, 33, 180, 250]),
    st.fixed_dictionaries(
        {
            "color": st.sampled_from(["k", "#D55E00", "white"]),
            "alpha": st.sampled_from([None, 0.4]),
            "size": st.sampled_from([7, 22]),
            "style": st.sampled_from(["normal", "italic"]),
            "clip_on": st.booleans(),
        }
    ),
)
def test_remembered_text_has_the_pixels_that_matplotlib_draws(text, place, angle, look):
    figure = Figure(figsize=(3, 2), dpi=100)
    ax = figure.add_axes((0, 0, 0.9, 1), facecolor="#9ad", xticks=[], yticks=[])
    ax.text(*place, text, rotation=angle, **look)
    expected = pixels(figure, RendererAgg(300, 200, 100))
    first, again = pixels(figure, REMEMBERING), pixels(figure, REMEMBERING)
    assert np.abs(first - expected).max() <= 3  # two roundings to 8 bits in place of one
    np.testing.assert_array_equal(again, first)


def test_the_memory_for_text_is_bounded(monkeypatch):
    monkeypatch.setattr(renderer, "_MOST_STAMPS", 5)
    figure, canvas = Figure(figsize=(3, 2), dpi=100), renderer.Renderer(300, 200, 100)
    figure.subplots()
    assert np.abs(pixels(figure, canvas) - pixels(figure, RendererAgg(300, 200, 100))).max() <= 3
    assert 0 < len(canvas._stamps) <= 5


@pytest.mark.parametrize("field", [False, True])
def test_a_live_picture_keeps_its_colours(field):
    def draw(fig):
        ax = fig.subplots()
        ax.plot(np.random.default_rng(0).random((20, 6)))
        if field:
            ax.imshow(np.arange(400.0).reshape(20, 20))

    image = painter.Painter(draw, 3).image({})
    sent = Image.open(io.BytesIO(painter.png(image, quick=True))).convert("RGB")
    error = np.abs(np.array(sent, dtype=int) - np.array(image))
    assert error.max() == 0 if field else error.mean() < 0.5


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_an_error(collecting):
    gc.enable() if collecting else gc.disable()
    try:
        with pytest.raises(ZeroDivisionError):
            painter.Painter(lambda fig: 1 / 0, 3).image({})
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_old_frames_are_freed_without_a_full_collection():
    frames = []

    def draw(fig, k):
        fig.subplots().plot([0, k])
        frames.append(weakref.ref(fig))

    artist = painter.Painter(draw, 3)
    artist.image({"k": 0})  # works out the layout
    for k in range(5):
        artist.image({"k": k})
    gc.collect(1)
    assert [frame() for frame in frames[1:]] == 5 * [None]
