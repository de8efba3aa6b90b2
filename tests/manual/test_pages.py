"""The manual's links lead somewhere, and its examples work."""

import re
from pathlib import Path

import pytest

from swarmfix.emulator.scenario import load_scenario

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def blocks(name, language):
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    found = [code for kind, code in FENCED.findall(text) if kind == language]
    assert found
    return found


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", prose(page))
    return [target for target in targets if "://" not in target]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_anchors_resolve(page):
    assert [link for link in links(page) if not resolves(page, link)] == []


def test_the_readme_lists_every_page():
    assert {ROOT / link for link in links(PAGES[0])} >= set(PAGES[1:])


def test_the_example_of_solve_finds_two_nodes_that_part_at_two_metres_a_second():
    names = {}
    for code in blocks("commands.md", "python"):
        exec(code, names)
    first, second = names["update"].nodes.values()
    assert abs(first.velocity[0] - second.velocity[0]) == pytest.approx(2, abs=0.05)


def test_the_example_of_the_closed_form_is_exact():
    names = {}
    for code in blocks("paper.md", "python"):
        exec(code, names)
    assert max(abs(errors).max() for errors in names["errors"]) < 1e-6


@pytest.mark.parametrize("text", blocks("emulator.md", "toml"), ids=lambda text: text.split()[0])
def test_the_example_scenarios_load(tmp_path, text):
    (tmp_path / "example.toml").write_text(text)
    assert len(load_scenario(tmp_path / "example.toml").names) >= 7
