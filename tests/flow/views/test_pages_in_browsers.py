"""The pages in real browsers: by keyboard, by pointer, in print, and under axe-core.

GMOT_BROWSERS names the browsers, as in "chromium firefox", and GMOT_AXE is the path of axe.min.js.
Without the first, these tests are skipped. `.ci/run` installs all that they need.
"""

import base64
import math
import os
import shutil
from pathlib import Path

import pytest

import gmot
import gmot_flow

BROWSERS = os.environ.get("GMOT_BROWSERS", "").split()
if not BROWSERS:
    pytest.skip("GMOT_BROWSERS names no browser.", allow_module_level=True)

from selenium import webdriver  # noqa: E402
from selenium.webdriver import ActionChains, Keys  # noqa: E402
from selenium.webdriver.support.wait import WebDriverWait  # noqa: E402

MARKUP = "</script><img src=x onerror=alert(1)>"
LINKS = f"""link_id,from,to,time,capacity,name
quay,A,B,5,600,Quay Street
mill,A,C,4,600,Mill Lane
hill,C,B,4,6000,{MARKUP}
"""
PAGES = ["base", "shut", "change", "exits", "flow"]
CLOSED, EXIT = [179, 18, 31], [23, 85, 47]
QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync"

# It records the texts of the next drawing of the map, with their places.
WRITTEN = """
const pen = document.querySelector("canvas").getContext("2d"), found = {};
pen.fillText = (text, x, y) => (found[text] = [x, y]);
dispatchEvent(new Event("afterprint"));
delete pen.fillText;
dispatchEvent(new Event("afterprint"));
return found;
"""
PIXELS = """
const canvas = document.querySelector("canvas"), [r, g, b] = arguments[0];
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
return data.filter((v, i) => i % 4 == 0 && v == r && data[i + 1] == g && data[i + 2] == b).length;
"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    (folder / "links.csv").write_text(LINKS)
    (folder / "nodes.csv").write_text("node,lon,lat\nA,10,50\nB,10.04,50\nC,10.02,50.01\n")
    town = gmot_flow.read(folder / "links.csv", [("A", "B", 100)], nodes=folder / "nodes.csv")
    base, shut = town.solve(gap=0), town.solve(gap=0, changes=[("quay", "0:00", "", 0)])
    spokes = "".join(f"hub,e{n},1,60\n" for n in range(45))
    (folder / "star.csv").write_text(f"from,to,time,capacity\n{spokes}")
    star = gmot_flow.read(folder / "star.csv")
    exits = star.evacuate({"hub": 90}, [f"e{n}" for n in range(45)], gap=0)
    history = [gmot.Progress(seconds, seconds, 1, 10, 7 + seconds, 0.1) for seconds in (1, 2)]
    return {
        "base": base.write(folder / "base"),
        "shut": shut.write(folder / "shut"),
        "change": gmot_flow.compare(base, shut).write(folder / "change"),
        "exits": exits.write(folder / "exits"),
        "flow": shut.solution.write_report(folder / "flow.html", history=history),
    }


def installed(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, f"GMOT_BROWSERS needs {names[0]}, which is not on the PATH."
    return found


@pytest.fixture(scope="module", params=BROWSERS)
def browser(request):
    if request.param == "firefox":
        options = webdriver.FirefoxOptions()
        options.binary_location = installed("firefox-esr", "firefox")
        options.add_argument("-headless")
        driver = webdriver.Firefox(options, webdriver.FirefoxService(installed("geckodriver")))
    else:
        options = webdriver.ChromeOptions()
        options.binary_location = installed("chromium", "chromium-browser", "google-chrome")
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in QUIET.split() + ["--no-sandbox"] * is_root:
            options.add_argument(flag)
        driver = webdriver.Chrome(options, webdriver.ChromeService(installed("chromedriver")))
    with driver:
        driver.set_window_size(1280, 1000)
        driver.set_script_timeout(120)
        yield driver


class Page:
    def __init__(self, driver, path):
        self.driver, self.run = driver, driver.execute_script
        driver.get(path.as_uri())
        is_drawn = "return document.querySelector('canvas').hasAttribute('width')"
        WebDriverWait(driver, 60).until(lambda _: self.run(is_drawn))

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def press(self, *keys, on=None):
        if on:
            self.run("arguments[0].focus()", self.find(on))
        ActionChains(self.driver).send_keys(*keys).perform()


@pytest.fixture
def visit(browser, pages):
    return lambda name: Page(browser, pages[name])


@pytest.mark.parametrize("name", PAGES)
def test_axe_finds_no_fault(visit, name):
    page = visit(name)
    page.run(Path(os.environ["GMOT_AXE"]).read_text("utf-8") + ";window.axe = axe;")
    audit = """axe.run().then(({ violations }) =>
        arguments[0](violations.map((fault) => [fault.id, fault.nodes[0].html])))"""
    assert page.driver.execute_async_script(audit) == []
    page.press(Keys.ENTER, on="tbody tr")
    assert page.driver.execute_async_script(audit) == []
    assert not page.run("return document.images.length")


@pytest.mark.parametrize("name", ["shut", "change", "flow"])
def test_tab_reaches_every_control_in_order(visit, name):
    page = visit(name)
    controls = page.driver.find_elements("css selector", "canvas, button, input, tbody tr")
    assert len(controls) > 6
    for control in controls:
        page.press(Keys.TAB)
        assert page.driver.switch_to.active_element == control


def test_keys_move_the_map(visit):
    page = visit("flow")
    start = page.run(WRITTEN)
    page.press(Keys.ARROW_RIGHT, Keys.ARROW_UP, on="canvas")
    assert page.run(WRITTEN)["C"] == pytest.approx([start["C"][0] - 40, start["C"][1] + 40])
    page.press(Keys.HOME, "+")
    assert "A" not in page.run(WRITTEN)
    page.press("-")
    assert page.run(WRITTEN)["A"] == pytest.approx(start["A"])


def test_the_slider_speaks_its_time(visit):
    page = visit("base")
    assert page.find("#slider").get_attribute("aria-valuetext") == "the whole period"
    page.press(Keys.ARROW_RIGHT, Keys.ARROW_RIGHT, on="#slider")
    assert page.find("#slider").get_attribute("aria-valuetext") == "00:02"
    assert page.find("#map-title").text == "Traffic at 00:02"


def test_the_worst_queue_tells_its_delay_to_keys_and_to_the_pointer(visit):
    # Ten cars a minute enter Mill Lane, so a hundred wait for 10 x (0 + 1 + ... + 9) minutes.
    page = visit("shut")
    waits = page.run(
        "return [...document.querySelectorAll('td:nth-child(5)')].map((c) => +c.innerText)"
    )
    assert sum(waits) == 450 and waits[0] == max(waits)
    page.press(Keys.SPACE, on="tbody tr")
    assert f"{waits[0]} vehicle-minutes of delay" in page.find("#tip").text
    page.press(Keys.ESCAPE)
    assert not page.find("#tip").is_displayed()
    page.find("#period").click()
    ActionChains(page.driver).move_to_element_with_offset(page.find("canvas"), 0, 140).perform()
    assert "Quay Street" in page.find("#tip").text
    assert "closed for the whole period" in page.find("#tip").text


@pytest.mark.parametrize("name", ["base", "shut", "change", "flow"])
def test_a_closure_for_the_whole_period_is_marked(visit, name):
    page, closed = visit(name), name != "base"
    assert (page.run(PIXELS, CLOSED) > 50) == closed
    assert ("closed" in page.find("#map-key").text) == closed


def test_many_exits_are_marked_and_nodes_without_coordinates_are_named(visit):
    page = visit("exits")
    assert page.run(PIXELS, EXIT) > 45 * 25
    assert len({"hub", *(f"e{n}" for n in range(45))} & set(page.run(WRITTEN))) > 30
    page.press(Keys.ENTER, on="tr[data-node]")
    assert "Exit for 2 vehicles" in page.find("#tip").text


@pytest.mark.parametrize("name", ["shut", "change"])
def test_print_keeps_the_maps_proportions_and_the_notes(visit, name):
    page = visit(name)
    shape = """const canvas = document.querySelector("canvas");
        return [canvas.width / canvas.height, canvas.clientWidth / canvas.clientHeight]"""
    page.run('dispatchEvent(new Event("beforeprint"))')
    assert page.run(shape) == pytest.approx([1.5, 1.5])
    if page.driver.name == "chrome":  # only it can lay a page out for print on the screen
        page.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        shown = [page.find(part).is_displayed() for part in ("#notes li", "canvas", "#zoom")]
        on_paper = page.run(shape)
        page.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        assert shown == [True, True, False] and on_paper == pytest.approx([1.5, 1.5])
    page.run('dispatchEvent(new Event("afterprint"))')
    assert base64.b64decode(page.driver.print_page()).startswith(b"%PDF")
    WebDriverWait(page.driver, 60).until(lambda _: math.isclose(*page.run(shape), rel_tol=0.01))
