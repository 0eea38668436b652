"""The API reference."""

import math
import re

import pytest
from bs4 import BeautifulSoup
from minibook import ROOT, make_book

import daviz
from daviz import _checks, sweeps
from daviz.publish import api
from daviz.publish.build import build
from daviz.viz.frames import MAX_FRAMES

PAGE = (ROOT / "book/reference/api.md").read_text(encoding="utf-8")


def test_a_new_subpackage_gets_a_group_unasked(monkeypatch):
    monkeypatch.setitem(daviz._HOMES, "later", ".oceans.tides")
    assert api.groups()["Oceans"] == ["later"]
    assert "Burgers" in api.groups()["Models"]


def test_the_table_of_limits_follows_the_constants():
    numbers = _checks.MEMORY_LIMIT // 8
    expected = [
        numbers // 10**6,
        numbers // 5 // 10**6,  # a state and four stages at each step
        numbers // 4 // 10**6,  # √N / 2 steps of four stages, and 2 √N checkpoints
        *(math.isqrt(numbers // matrices) for matrices in (1, 4, 6)),
        numbers // 16 // 10**6,
        sweeps._MAX_POINTS // 10**6,
        MAX_FRAMES,
    ]
    stated = re.findall(r"([\d,]+)(?: million| points)? \|$", PAGE, re.MULTILINE)
    assert [int(limit.replace(",", "")) for limit in stated] == expected
    assert f"may take {_checks.MEMORY_LIMIT // 2**30} GiB" in PAGE


@pytest.mark.book
def test_every_public_name_has_an_entry_and_the_build_is_clean(tmp_path):
    site = build(make_book(tmp_path, api=PAGE), tmp_path / "out")
    html = BeautifulSoup((site / "book/api.html").read_bytes(), "html.parser")
    entries = {
        dt["id"]: dt.find_next_sibling("dd").text for dt in html.select("section > dl.py > dt")
    }
    assert sorted(entries) == [f"daviz.{name}" for name in daviz.__all__]
    assert [name for name, text in entries.items() if not text.strip()] == []
    assert html.find(id="daviz.Model.forecast") and html.select('a[href="#daviz.Observations"]')
    assert not re.findall(r":math:|``|\n-{4,}\n", html.article.text)
