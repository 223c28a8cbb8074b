"""The report as a reader sees it, in headless Chromium."""

import math
import shutil
from itertools import pairwise
from xml.etree import ElementTree

import pytest

from bdlt.report import write_report
from tests.observing.helpers import KINDS, ODD_NAME, edited
from tests.support.processes import read_result
from tests.support.scenarios import G4

pytestmark = pytest.mark.system

CUT_OFF_TEXTS = """() => [...document.querySelectorAll("svg text")].filter(text => {
    const inner = text.getBoundingClientRect(), outer = text.closest("svg").getBoundingClientRect();
    return inner.left < outer.left - 2 || inner.right > outer.right + 2
        || inner.top < outer.top - 2 || inner.bottom > outer.bottom + 2;
}).map(text => text.textContent)"""


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs the chromium package")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(viewport={"width": 1140, "height": 800})


@pytest.fixture
def show(tab):
    """Open the report of these folders. It must fetch nothing and log nothing."""
    opened, requests, complaints = [], [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(error),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_report(*folders):
        opened.append(write_report(folders).as_uri())
        tab.goto(opened[-1])
        tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
        return tab

    yield open_report
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert complaints == []
    assert requests == opened


def drawing(page, title):
    """The first drawing with this heading, as the browser parsed it."""
    svg = page.locator(f"figure:has(h3:has-text('{title}')) svg").first
    return ElementTree.fromstring(svg.evaluate("svg => svg.outerHTML"))


def texts(svg):
    return [text.text for text in svg.iter("text")]


def tipped(svg, tag):
    return {e.findtext("title"): e for e in svg.iter(tag) if e.find("title") is not None}


def reader(svg, attribute, labels, anchor, offset=0.0):
    """Reads a coordinate off an axis, by where two of its labels stand."""
    places = {
        text.text: float(text.get(attribute)) - offset
        for text in svg.iter("text")
        if text.get("text-anchor") == anchor
    }
    (a, at_a), (b, at_b) = ((value, places[label]) for label, value in labels.items())
    return lambda place: a + (b - a) * (float(place) - at_a) / (at_b - at_a)


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids="+".join)
def test_every_kind_of_result_renders_whole_and_fetches_nothing(run, show, kinds):
    page = show(*map(run, kinds))
    assert page.locator(".verdict").count() == len(kinds)
    assert page.locator("figure svg").first.bounding_box()["height"] > 100
    assert page.evaluate(CUT_OFF_TEXTS) == []
    page.add_style_tag(content="body, svg { font-family: 'DejaVu Sans' }")  # The wide fallback.
    assert page.evaluate(CUT_OFF_TEXTS) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not {"None", "nan", "inf"} & set(page.inner_text("body").split())


def test_names_and_failures_stay_text(run, show):
    failure = "</p><script>console.log(1)</script><img src=x>"
    folder = edited(run("odd", ODD_NAME), lambda result: result.update(failure=failure))
    for page in (show(folder), show(folder, run("shift"))):
        assert page.locator("b, script, img").count() == 0
        assert ODD_NAME in page.title()
        assert page.inner_text(".failure") == failure
        assert ODD_NAME in page.locator("td").all_inner_texts()
        assert {ODD_NAME, "destination"} <= set(texts(drawing(page, "Network")))
        assert ODD_NAME in texts(drawing(page, "Timeline"))


def test_each_sources_curve_reads_off_the_axes_as_the_result_has_it(run, show):
    folder = run("odd")
    svg = drawing(show(folder), "Erasure rate")
    overhead = reader(svg, "x", {"0": 0, "1": 1}, "middle")
    exponent = reader(svg, "y", {"1": 0, "10⁻¹": -1}, "end", offset=0.35 * 11)
    curves, measured = tipped(svg, "polyline"), read_result(folder)["curve"]
    assert {"Prediction", "ML bound"} <= curves.keys()
    for name in ("s1", ODD_NAME):
        drawn = [point.split(",") for point in curves[name].get("points").split()]
        assert len(drawn) == 75  # Every 0.02 up to the stop at 1.5.
        for (x, y), point in zip(drawn, measured, strict=True):
            assert overhead(x) == pytest.approx(point["reception_overhead"], abs=0.002)
            assert exponent(y) == pytest.approx(math.log10(point["sources"][name]), abs=0.005)

    # A symbol is in no packet with chance exp(-overhead × Ω'(1) × Γ'(1)): 2.45 × 1.3615.
    x, y = curves["ML bound"].get("points").split()[50].split(",")
    assert exponent(y) == pytest.approx(-overhead(x) * 2.45 * 1.3615 / math.log(10), abs=0.02)


def test_a_precoded_run_is_drawn_without_theory(run, show):
    page = show(run("fresh"))
    assert tipped(drawing(page, "Erasure rate"), "polyline").keys() == {"s1", "s2"}
    assert "There is no prediction" in page.inner_text("figcaption")


def test_received_degrees_stand_beside_the_designed_ones(run, show):
    counts = {"1": 500, "2": 250, "4": 250}
    folder = edited(run("odd"), lambda result: result.update(relay_degrees=counts))
    svg = drawing(show(folder), "Relay degrees")
    share = reader(svg, "y", {"0": 0, "0.4": 0.4}, "end", offset=0.35 * 11)
    bars = [share(bar.get("y")) for bar in svg.iter("rect")]
    marks = [share(line.get("y1")) for line in svg.iter("line") if line.get("stroke-width") == "2"]
    assert bars == pytest.approx([0.5, 0.25, 0, 0.25], abs=0.001)
    assert marks[:4] == pytest.approx(list(G4.values()), abs=0.001)


def test_the_network_shows_each_links_configured_and_measured_loss(run, show):
    def count(result):
        for number, link in enumerate(result["links"]):
            link.update(offered=1000, erased=200 + number)

    shown = texts(drawing(show(edited(run("odd"), count)), "Network"))
    pairs = [f"{a} {b}" for a, b in pairwise(shown) if a.endswith("% /")]
    assert pairs == [f"{5.0 if n < 4 else 10.0}% / 20.{n}%" for n in range(6)]


def test_the_timeline_places_the_faults_and_the_halt(run, show):
    folder = run("failed")
    page, events = show(folder), read_result(folder)["events"]
    svg = drawing(page, "Timeline")
    seconds = reader(svg, "x", {"0": 0, "1": 1}, "middle")
    starts = {tip.split(" from")[0]: seconds(e.get("x")) for tip, e in tipped(svg, "rect").items()}
    when = {(event["node"], event["event"]): event["seconds"] for event in events}
    halt = next(line for line in svg.iter("line") if line.get("stroke-dasharray") == "3 2")
    assert starts["s1 → r1: outage"] == pytest.approx(0.5, abs=0.01)
    assert starts["s2: silent"] == pytest.approx(when["s2", "went silent"], abs=0.01)
    assert seconds(halt.get("x1")) == pytest.approx(when["destination", "halt"], abs=0.01)
    assert "never heard" in texts(svg)
    assert page.inner_text(".verdict").startswith("Failed")


def test_runs_are_laid_over_each_other_with_their_differences(run, show):
    page = show(run("odd", "a/out"), run("shift", "b/out"))
    curves = tipped(drawing(page, "Erasure rate"), "polyline")
    assert curves["a/out"].get("stroke") != curves["b/out"].get("stroke")
    differences = page.locator("details:has-text('Where the scenarios differ') td")
    assert differences.all_inner_texts() == ["code.combining", "overwrite", "shift"]
    assert page.locator(".panels svg").count() == 2


def test_trials_have_a_band_and_claim_no_verified_hash(run, show):
    page = show(run("trials"))
    assert len(list(drawing(page, "Erasure rate").iter("polygon"))) == 2
    assert "verified" not in page.inner_text("body")
    assert "--trials 3" in page.inner_text(".command")


def test_a_figure_saves_as_a_file_of_its_own(run, show):
    page = show(run("odd"))
    with page.expect_download() as download:
        page.click("a.save")
    saved = ElementTree.parse(download.value.path())
    assert download.value.suggested_filename == "erasure-rate.svg"
    assert ODD_NAME in [text.text for text in saved.iter("{http://www.w3.org/2000/svg}text")]
