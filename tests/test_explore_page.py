"""The page, driven in Chromium as a student would drive it."""

import math

import pytest
from browsing import CHROMIUM, Tab, chromium, served

import twinopt
from twinopt.config.reader import read_text
from twinopt.explore.assets import gallery

pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="no chromium on PATH, so the page is not tested; install it to test that"
)

CONFIG = """\
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
parameters:
  T: 10  # stays a comment
  swing: 2
start: {t: 0, x: 0}
end: {t: T, x: 0}
twins:
  home: {}
  pilot: {through: [{x: swing}]}
"""
WATCH = """() => {
  window.badges = [];
  const note = () => badges.push(...[...twins.querySelectorAll(".badge")].map((b) => b.innerText));
  new MutationObserver(note).observe(twins, { childList: true });
}"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("explore") / "mine.yaml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def opened(file):
    with served(file) as server, chromium() as browser:
        tab = Tab(browser, server.address, 1280, 720)
        tab.page.goto(server.address)
        yield tab.wait()


@pytest.fixture
def tab(opened):
    opened.page.click("#reset")
    yield opened.wait()
    assert opened.faults == []


def geodesic_age(text):
    config = read_text(text).data
    return math.sqrt(float(config["parameters"]["T"]) ** 2 - float(config["end"]["x"]) ** 2)


def test_a_drag_is_live_and_its_download_gives_the_same_numbers(tab, file, tmp_path):
    x, y = tab.grab("reunion")
    tab.page.evaluate(WATCH)
    for step in range(1, 4):
        tab.page.mouse.move(x + 13 * step, y + 10 * step)
        tab.wait()
    assert "provisional" in tab.page.evaluate("badges")
    tab.page.mouse.up()
    ages = tab.wait().ages()
    assert tab.page.locator(".twin.confirmed").count() == 2
    assert float(ages["home"]) == pytest.approx(geodesic_age(tab.text), abs=1e-8)
    assert float(ages["home"]) < 10
    assert "# stays a comment" in tab.text
    with tab.page.expect_download() as download:
        tab.page.click("#download")
    download.value.save_as(saved := tmp_path / download.value.suggested_filename)
    run = {row.twin: row.proper_time for row in twinopt.run(saved)}
    assert {name: float(age) for name, age in ages.items()} == pytest.approx(run, abs=1e-8)
    assert file.read_text("utf-8") == CONFIG


def test_where_there_is_no_path_it_says_why_and_recovers(tab):
    x, y = tab.grab("reunion")
    bottom = tab.handle("start").locator(".halo").bounding_box()["y"]
    tab.page.mouse.move(x + 250, bottom)
    why = tab.page.locator('.twin[data-twin="home"] .why')
    assert "light" in why.text_content()
    tab.page.mouse.move(x, y)
    tab.page.mouse.up()
    assert float(tab.wait().ages()["home"]) == pytest.approx(10, abs=0.05)


def test_the_keyboard_moves_sliders_and_events(tab):
    tab.page.get_by_role("slider", name="duration").press("End")
    assert float(tab.wait().ages()["home"]) == pytest.approx(20)
    tab.page.get_by_role("slider", name="swing").press("Home")
    assert float(tab.wait().ages()["pilot"]) == pytest.approx(20)
    tab.handle("reunion").press("Shift+ArrowDown")
    assert float(tab.wait().ages()["home"]) == pytest.approx(geodesic_age(tab.text))
    assert geodesic_age(tab.text) < 20


def test_a_twin_of_ones_own_pays_fuel_and_cannot_outrun_light(tab):
    tab.page.click("#own")
    assert float(tab.wait().ages()["yours"]) == pytest.approx(10)
    assert 8 < float(tab.drag("yours: point 1", 60, 0).ages()["yours"]) < 10
    assert "fuel" in tab.page.inner_text('.twin[data-twin="yours"]')
    assert tab.page.locator("#plot .spacelike").count() == 0
    assert (
        tab.drag("yours: point 1", 2000, 0).drag("yours: point 2", -2000, 0).ages()["yours"]
        == "no path"
    )
    assert tab.page.locator('#plot [data-twin="yours"] .line.spacelike').count() == 1
    assert "faster than light" in tab.page.inner_text("#legend")


def test_an_error_shows_at_its_line_until_it_is_mended(tab):
    for bad, line in [("swing: 2 +", 4), ("swing: [", 4), ("swing: 2\n\tx", 5)]:
        tab.type(CONFIG.replace("swing: 2", bad)).wait("broken")
        assert tab.page.inner_text("#problems").startswith(f"Line {line}: ")
        assert "error" in tab.page.locator("#lines > div").nth(line - 1).get_attribute("class")
    tab.type(CONFIG.replace("T: 10", "T: 7")).wait()
    assert (float(tab.ages()["home"]), tab.page.inner_text("#problems")) == (7, "")


def test_text_stays_text(tab):
    markup = "<img src=x><b>bold</b>"
    tab.type(f"# Try: {markup}\ntitle: {markup}\n" + CONFIG.replace("home", markup)).wait()
    assert markup in tab.ages()
    assert tab.page.inner_text("#title") == tab.page.inner_text("#hint") == markup
    assert tab.page.locator("#workspace img, h1 img").count() == 0


def test_the_flight_plays_with_clocks_and_engines(tab):
    tab.page.get_by_role("slider", name="Time").fill("0.5")
    ages = tab.ages()
    assert float(ages["home"]) == 5
    assert float(ages["pilot"]) == pytest.approx(
        twinopt.run(read_text(CONFIG).data)["pilot"].proper_time / 2, abs=1e-3
    )
    assert tab.page.locator(".flame").count() == 1
    tab.page.click("#play")
    tab.page.wait_for_selector("#play:text('Pause')")
    tab.page.locator('.twin[data-twin="home"] .age').filter(has_not_text="5.000").wait_for()


def test_a_drag_goes_on_past_the_edge_outlasts_a_reload_and_can_be_undone(tab):
    x, y = tab.grab("reunion")
    tab.page.mouse.move(x, 1)
    tab.page.mouse.up()
    dragged = tab.wait().ages()
    assert float(dragged["home"]) > 12.5
    tab.page.click("#reset")
    tab.wait().page.keyboard.press("Control+z")
    assert tab.wait().ages() == dragged
    tab.page.reload()
    assert tab.wait().ages() == dragged
    tab.page.click("#undo")
    assert tab.wait().text == CONFIG


def test_the_gallery_opens_its_examples(tab):
    tab.page.click("nav a")
    assert tab.page.locator("#examples a").count() == len(gallery()) + 1
    ages = tab.open("twin_paradox").ages()
    assert {name: float(age) for name, age in ages.items()} == {"home": 10, "traveller": 6}
    tab.page.get_by_role("slider", name="Time").fill("0.95")  # cards come at 3, 6, 9, 9.33, 9.67
    assert "flashes seen: 4" in tab.page.inner_text('.twin[data-twin="home"]')
    assert tab.page.locator("#plot .flash").count() == 1
    tab.open()
