"""How smoothly the live view turns at 100 nodes, against 10 nodes, in headless Chromium."""

import shutil

from playwright.sync_api import Browser, sync_playwright

from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.pipeline import solve_log
from swarmfix.web.server import serve_view

FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
TURN = """async () => {
  const start = performance.now();
  let frames = 0;
  for (; performance.now() - start < 3000; frames++) {
    const press = new KeyboardEvent("keydown", { key: "ArrowLeft" });
    document.querySelector("#scene").dispatchEvent(press);
    await new Promise(requestAnimationFrame);
  }
  return frames / 3;
}"""


def frame_rate(browser: Browser, nodes: int, all_links: bool) -> float:
    """Frames a second while the picture is turned, with full trails."""
    scenario = load_scenario("swarm", nodes=nodes, overrides={"exchange_rate": 2})
    with serve_view("127.0.0.1:0") as view:
        for update in solve_log(simulate(scenario, 36)[0], scenario.options):
            view.show(update)
        with browser.new_page(viewport={"width": 1280, "height": 760}) as page:
            page.goto(view.url)
            page.locator("#legend .healthy", has_text="in use").wait_for()
            if all_links:
                page.click("[data-layer=allLinks]")
            return float(page.evaluate(TURN))


def main() -> None:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        print("skipped: this benchmark needs chromium on PATH")
        return
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        small = frame_rate(browser, 10, all_links=False)
        print(f"10 nodes: {small:.0f} frames a second")
        for label, all_links in (("100 nodes", False), ("100 nodes, all links", True)):
            rate = frame_rate(browser, 100, all_links)
            print(f"{label}: {rate:.0f} frames a second, {rate / small:.2f} of that")


if __name__ == "__main__":
    main()
