"""The page in headless Chromium."""

import re
from urllib.parse import urlsplit

import numpy as np
import pytest
from msgspec.structs import replace

from swarmfix.web.server import serve_view
from swarmfix_core.wire.update import DroppedLink, Frame
from tests.web.updates import drifting

pytestmark = pytest.mark.live

NODE, TRUTH, DROPPED, SHAKY = (124, 196, 255), (214, 156, 255), (255, 107, 107), (242, 181, 68)
PROTECTION, UNCHECKED = (181, 224, 104), (255, 148, 71)
SITE, HEADING = (255, 225, 77), (255, 143, 199)

PIXELS = """async ([red, green, blue]) => {
  for (let frame = 0; frame < 2; frame++) await new Promise(requestAnimationFrame);
  const canvas = document.querySelector("#scene");
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const found = [];
  for (let i = 0; i < data.length; i += 4) {
    const gap = Math.hypot(data[i] - red, data[i + 1] - green, data[i + 2] - blue);
    if (gap < 12 && data[i + 3] > 200) found.push([(i / 4) % width, Math.floor(i / 4 / width)]);
  }
  return found;
}"""


def pixels(page, colour):
    """Where the picture has this colour, (count, 2)."""
    return np.reshape(page.evaluate(PIXELS, list(colour)), (-1, 2))


def wait_for(page, selector, text):
    page.locator(selector).filter(has_text=re.compile(text)).first.wait_for()


def test_it_shows_a_swarm_with_its_truth_and_asks_nothing_of_the_network(view, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for time in range(20):
        view.show(*drifting(time))
    page.goto(view.url)
    wait_for(page, "#status", "^ok$")
    wait_for(page, "#legend .ellipse", "95% uncertainty, magnified .[0-9]")
    assert "8 of 8 nodes" in page.inner_text("#facts")
    assert page.inner_text("#legend .healthy") == "28 links in use"
    error = 100 * np.sqrt(np.mean([pair[0] ** 2 for pair in drifting(19)[2].values()]))
    assert page.inner_text("figure .actual") == f"actual {error:.3g} cm"
    assert len(pixels(page, TRUTH)) > 8
    page.click("[data-layer=truth]")
    assert len(pixels(page, TRUTH)) == 0
    assert all(url.startswith(view.url) for url in requests)


def test_the_plan_is_true_to_its_scale_bar_and_not_mirrored(view, page):
    update, _, _ = drifting(0, 2, dim=2, links={})
    update.nodes["n1"].position[:], update.nodes["n2"].position[:] = (0, 0), (400, 300)
    view.show(update)
    page.add_init_script(
        """const fill = CanvasRenderingContext2D.prototype.fillText;
        window.written = {};
        CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
          if (this.canvas.id === "scene") written[text] = x;
          fill.call(this, text, x, y);
        };"""
    )
    page.goto(view.url)
    wait_for(page, "#legend .arrow", "velocity")
    page.click("[data-layer=arrows]")
    spots = pixels(page, NODE)
    is_right = spots[:, 0] > spots[:, 0].mean()
    gap = spots[is_right].mean(axis=0) - spots[~is_right].mean(axis=0)
    written = page.evaluate("written")
    [bar] = [text for text in written if text.endswith(" m")]
    scale = 2 * (written[bar] - 22) / float(bar[:-2])  # the bar starts 22 pixels in
    assert gap / scale == pytest.approx([400, -300], abs=2)
    assert {"n1", "n2"} <= written.keys()


def test_it_shows_anchors_headings_and_whether_the_frame_is_tied(view, page):
    update, _, _ = drifting(0, 2, dim=2, links={})
    update.nodes["n1"].position[:], update.nodes["n2"].position[:] = (-200, -100), (200, 100)
    view.show(update)
    page.goto(view.url)
    wait_for(page, "#facts", "turned or mirrored")
    assert len(pixels(page, SITE)) == len(pixels(page, HEADING)) == 0
    page.click("[data-layer=arrows]")
    update.nodes["n1"] = replace(update.nodes["n1"], heading=np.pi / 2, heading_sigma=0.1)
    view.show(replace(update, frame=Frame(2, "site", tied=True), anchors=["n2"]))
    wait_for(page, "#legend .axes", "the site's axes")
    assert re.search(r"Tied\s+yes", page.inner_text("#facts"))
    node, pointer = pixels(page, NODE).mean(axis=0), pixels(page, HEADING)
    assert pointer[pointer[:, 1].argmin()] - node == pytest.approx([0, -20], abs=4)
    right, up = (
        pixels(page, SITE).max(axis=0)[0] - node[0],
        node[1] - pixels(page, SITE)[:, 1].min(),
    )
    assert right / up == pytest.approx(2, abs=0.1)  # the anchor's square
    page.click("#nodes tbody tr")
    wait_for(page, "#chosen", "90.0° ± 5.7°")


def test_it_turns_zooms_and_picks_a_node(view, page):
    view.show(*drifting(0))
    page.goto(view.url)
    wait_for(page, "#status", "^ok$")
    before = pixels(page, NODE)
    page.mouse.move(450, 380)
    page.mouse.wheel(0, 350)
    page.wait_for_timeout(200)
    assert np.ptp(pixels(page, NODE), axis=0) == pytest.approx(np.ptp(before, axis=0) / 2, rel=0.1)
    page.click("#fit")
    page.mouse.move(450, 380)
    page.mouse.down()
    page.mouse.move(650, 380)
    page.mouse.up()
    turned = pixels(page, NODE)
    assert abs(np.ptp(turned[:, 0]) - np.ptp(before[:, 0])) > 20
    page.mouse.click(*turned[-1].tolist())
    wait_for(page, "#chosen h2", r"^n\d$")


def test_trouble_is_shown_with_its_reasons(view, page):
    page.goto(view.url)
    wait_for(page, "#status", "waiting")
    trouble = {
        "status": "degraded",
        "reason": "a link is left out",
        "unlocated": {"kilo": "2 links; 4 are needed in 3D"},
        "links": {"n1": ["n3"]},
        "dropped_links": [
            DroppedLink("n1", "n2", "long by 20 m"),
            DroppedLink("n1", "kilo", "quiet"),
        ],
    }
    view.show(*drifting(0, **trouble))
    wait_for(page, "#status", "degraded")
    assert page.inner_text("#reason") == "a link is left out"
    assert "kilo 2 links; 4 are needed in 3D" in page.inner_text("#unlocated")
    assert "long by 20 m" in page.inner_text("#dropped")
    assert len(pixels(page, DROPPED)) > 4
    view.show(*drifting(1))
    wait_for(page, "#status", "^ok$")
    assert len(pixels(page, DROPPED)) == 0
    assert len(pixels(page, SHAKY)) > 4
    view.show(drifting(2, status="no_fix", reason="too few links", nodes={}, links={})[0])
    wait_for(page, "#empty", "No fix: too few links")
    assert len(pixels(page, NODE)) == 0


def test_ages_are_listed_once_a_node_has_gone_unmeasured(view, page):
    view.show(*drifting(0, 3, ages={"n1": 0.1, "n2": 0.4}))
    page.goto(view.url)
    page.locator("td", has_text="n3").click()
    wait_for(page, "#chosen h2", "n3")
    assert "Measured" not in page.inner_text("#chosen")
    page.locator("td", has_text="n2").click()
    wait_for(page, "#chosen dd", "^0.4 s ago$")
    assert page.is_hidden("th.age")
    view.show(*drifting(1, 3, ages={"n1": 0.1, "n2": 12.3}))
    wait_for(page, "#chosen dd", "^12 s ago$")
    assert page.locator("td:last-child").all_inner_texts() == ["0.1 s", "12 s", "\u2013"]
    view.show(*drifting(2, 3, ages={"n1": 0.1, "n2": 0.2}))
    wait_for(page, "#chosen dd", "^0.2 s ago$")
    assert page.is_visible("th.age")


def test_protection_is_a_ring_of_its_size_and_a_node_with_none_is_marked(view, page):
    update, _, _ = drifting(0, 2, dim=2, links={}, levels={"n1": 1.5})
    update.nodes["n1"].position[:], update.nodes["n2"].position[:] = (0, 0), (8, 0)
    view.show(update)
    page.goto(view.url)
    wait_for(page, "#legend .protection", "^protection level, to scale$")
    assert page.inner_text("#legend .unchecked") == "1 unchecked: no protection level"
    assert page.locator("td:nth-child(4)").all_inner_texts() == ["1.5 m", "unchecked"]
    page.locator("td", has_text="n1").click()
    wait_for(page, "#chosen dd", "^1.5 m$")
    ring, diamond = pixels(page, PROTECTION), pixels(page, UNCHECKED)
    first, second = ((spots.min(axis=0) + spots.max(axis=0)) / 2 for spots in (ring, diamond))
    radii = np.linalg.norm(ring - first, axis=1) * 8 / np.linalg.norm(second - first)
    assert radii == pytest.approx(1.5, abs=0.05)
    page.click("[data-layer=protection]")
    assert len(pixels(page, PROTECTION)) == len(pixels(page, UNCHECKED)) == 0


def test_names_stay_text(view, page):
    markup = "<img src=x onerror='window.ran=1'>"
    names = [markup, "__proto__", "constructor", "10", "9", "衛星", "a\u202eb"]
    dropped = [DroppedLink(markup, "9", markup)]
    view.show(*drifting(0, names, reason=markup, unlocated={"<b>": markup}, dropped_links=dropped))
    page.goto(view.url)
    page.locator("td", has_text="onerror").click()
    assert page.inner_text("#chosen h2") == page.inner_text("#reason") == markup
    shown = page.locator("td:first-child").all_inner_texts()
    assert set(shown) == {*names[:-1], r"a\u202eb"}
    assert shown.index("9") < shown.index("10")
    assert page.locator("img").count() == 0


def test_it_shows_stale_data_and_reconnects(page):
    with serve_view("127.0.0.1:0") as first:
        first.show(*drifting(50))
        page.goto(first.url)
        wait_for(page, "#status", "stale")
        assert re.search(r"last update is \d+ s old", page.inner_text("#alert"))
    wait_for(page, "#status", "disconnected")
    with serve_view(urlsplit(first.url).netloc) as second:
        for time in range(60):
            second.show(*drifting(time, 5))
            page.wait_for_timeout(500)
            if page.inner_text("#status") == "ok":
                break
        assert "5 of 5 nodes" in page.inner_text("#facts")
        assert page.is_hidden("#alert")


def test_a_hundred_nodes_have_their_links_thinned_until_all_are_asked_for(view, page):
    view.show(*drifting(0, 100))
    page.goto(view.url)
    wait_for(page, "#legend .healthy", "^4,950 links in use; each node's shortest")
    page.click("[data-layer=allLinks]")
    wait_for(page, "#legend .healthy", "^4,950 links in use$")
    assert page.locator("#nodes tbody tr").count() == 100
