"""The site's build refuses a broken link, and its references follow the code."""

import logging
import re
import shutil
from pathlib import Path

import pytest

import bigboro_jax as bb
from bigboro_jax.cli.main import app

pytest.importorskip("mkdocstrings")
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

ROOT = Path(__file__).parents[1]


@pytest.fixture
def site(tmp_path, caplog):
    """Build a manual of one page with the real configuration, and return that page as HTML."""
    caplog.set_level(logging.WARNING)
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    shutil.copytree(ROOT / "docs" / "site", tmp_path / "docs" / "site")
    (tmp_path / "README.md").write_text("# Home\n\n## Down to ε = 1e-300\n", encoding="utf-8")
    (tmp_path / "CONTRIBUTING.md").write_text("# Contributing\n")

    def built(text):
        (tmp_path / "docs" / "new.md").write_text(f"# New\n\n{text}\n", encoding="utf-8")
        build(load_config(str(tmp_path / "mkdocs.yml")))
        return (tmp_path / "build" / "site" / "docs" / "new.html").read_text(encoding="utf-8")

    return built


@pytest.mark.parametrize("target", ["gone.md", "../README.md#gone", "#gone", "images/gone.png"])
def test_a_broken_link_fails_the_build(site, target, caplog):
    with pytest.raises(Abort):
        site(f"[link]({target})")
    assert "gone" in caplog.text


def test_a_page_has_githubs_anchors_and_loads_nothing_from_other_hosts(site, tmp_path):
    page = site("[link](../README.md#down-to-ε--1e-300)")
    assert "docs/new.html" in (tmp_path / "build/site/index.html").read_text(encoding="utf-8")
    loaded = re.findall(r'<(?:link|script|img)\b[^>]*\b(?:href|src)="(.*?)"', page)
    assert loaded and not [address for address in loaded if "//" in address]


def test_a_new_command_and_a_new_public_name_appear(site, monkeypatch):
    def novel(width: int = 3):
        """Do something new."""

    monkeypatch.setattr(app, "registered_commands", [*app.registered_commands])
    app.command()(novel)
    from bigboro_jax.numbers.counts import measured

    monkeypatch.setattr(bb, "measured", measured, raising=False)
    monkeypatch.setattr(bb, "__all__", ["measured", "construct"])
    page = site("<!-- every command -->\n\n<!-- every name of bigboro_jax -->")
    text = re.sub("<.*?>", "", page)
    assert "Do something new." in text and "--width" in text and "The default is 3." in text
    assert "bb.measured(value, error" in text and measured.__doc__ in text
    assert "with_radii(radii)" in text and "reduced_cell" not in text  # of the returned Packing
