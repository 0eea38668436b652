"""Live sliders under a real kernel, in the notebook that a reader is given."""

import pytest
from live_lab import jupyterlab, run_all
from minibook import ROOT
from playwright.sync_api import expect

from daviz.publish.book import Book

pytestmark = [pytest.mark.book, pytest.mark.browser]


@pytest.fixture
def lab(tmp_path):
    with jupyterlab(tmp_path) as server:
        yield server


def test_a_live_slider_redraws_and_ignores_later_cells(browser, lab, tmp_path):
    notebook = Book(ROOT).select(["index"])[0].notebook()
    sources = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    page = browser.new_page(viewport={"width": 1280, "height": 2400})
    run_all(page, tmp_path, lab, [*sources, "truth *= 0\nbackground = None\ndel analyse"])

    image = page.locator(".daviz-live img")
    expect(image).to_have_count(1, timeout=60_000)
    assert "forecast curve" in image.get_attribute("alt")
    before = image.get_attribute("src")
    page.locator(".noUi-handle").first.focus()
    page.keyboard.press("ArrowRight")
    expect(image).not_to_have_attribute("src", before, timeout=30_000)
    expect(page.locator(".widget-readout").first).to_have_text("170 km")
    moved = image.get_attribute("src")
    page.keyboard.press("ArrowLeft")
    expect(image).not_to_have_attribute("src", moved, timeout=30_000)
    page.keyboard.press("ArrowRight")
    expect(image).to_have_attribute("src", moved, timeout=30_000)
    expect(page.locator(".daviz-live [role=alert]")).to_have_count(0)
