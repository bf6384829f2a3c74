import shutil
from contextlib import contextmanager

import pytest

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PLOTS = {"track", "horizontal", "causes", "vertical", "availability", "switches", "sky", "test", "mask"}


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        pytest.skip("no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@contextmanager
def opened(browser, folder):
    """Fails on any script error, and on any request beyond the page itself."""
    url, problems = (folder / "report.html").as_uri(), []
    page = browser.new_page(offline=True, viewport={"width": 1400, "height": 2400})
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: message.type != "error" or problems.append(message.text))
    page.on("request", lambda request: request.url.startswith((url, "blob:", "data:")) or problems.append(request.url))
    page.goto(url)
    page.wait_for_selector("body[data-drawn]", timeout=90_000)
    assert not problems
    yield page
    page.close()
    assert not problems


def drawn(page):
    return set(page.locator(".js-plotly-plot").evaluate_all("plots => plots.map(plot => plot.id)"))


def test_a_comparison_draws_every_plot_and_follows_the_chosen_method_and_epoch(
    browser, command, simulated_folder, tmp_path
):
    truth, fault = simulated_folder / "truth.csv", "step:size_m=150,start_s=20"
    command(
        "compare", simulated_folder, "--method", "spp,raim-spp", "--truth", truth, "--inject", fault, "--out", tmp_path
    )
    with opened(browser, tmp_path) as page:
        assert drawn(page) == PLOTS | {"stanford", "distribution"}
        assert page.locator("#track .points .point").count() == 40
        assert sum(int(count) for count in page.locator("#stanford .annotation tspan tspan").all_text_contents()) == 40
        page.select_option("#method", "raim-spp")
        assert "excluded" not in page.text_content("#sky .legend")
        page.fill("#epoch", "30")
        page.wait_for_selector("#sky .legendtext:text('excluded')")
        page.click("#switches .nsewdrag", position={"x": 3, "y": 30}, force=True)
        page.wait_for_selector("#epoch-time:text-is('0')")


def test_without_truth_the_page_is_useful_and_a_file_name_stays_text(browser, command, simulated_folder, tmp_path):
    name = '<img src=x onerror=alert(1)> <!-- plotly.js --> $title & "é".obs'
    shutil.copy(simulated_folder / "simulated.obs", tmp_path / name)
    (tmp_path / "mask.csv").write_text("Azimuth;Elevation\n0;10,5\n180;50,5\n")
    inputs = tmp_path / name, simulated_folder / "simulated.nav"
    command("solve", *inputs, "--method", "spp", "--sky-mask", tmp_path / "mask.csv", "--out", tmp_path / "out")
    with opened(browser, tmp_path / "out") as page:
        assert drawn(page) == PLOTS
        assert page.text_content("#inputs") == f"{name}, simulated.nav (simulated)"
        assert "The given sky mask has 30.5°" in page.text_content("#mask-note")


def test_a_run_with_no_position_still_gives_a_page(browser, command, simulated_folder, tmp_path):
    command(
        "solve", simulated_folder, "--inject", "outage", "--truth", simulated_folder / "truth.csv", "--out", tmp_path
    )
    with opened(browser, tmp_path) as page:
        assert "No signals" in page.text_content("#mask-note")


def test_the_page_opens_with_the_verdict_and_its_axes_can_be_read_at_any_width_and_zoom(
    browser, command, simulated_folder, tmp_path
):
    faults = "--inject", "outage:start_s=5,duration_s=3", "--set", "horizontal_alert_limit_m=1"
    command("solve", simulated_folder, "--method", "spp", *faults, "--out", tmp_path)

    def ticks():
        return [float(text) for text in page.locator("#horizontal .ytick").all_text_contents()]

    with opened(browser, tmp_path) as page:
        assert "could not be checked" in page.text_content(".verdict b")
        unavailable, unsolved = page.locator("#causes .annotation").all_text_contents()
        assert unavailable.endswith("above the alert limit (37)") and unsolved.startswith("no solution: ")
        assert page.evaluate("causes.data.map((bars) => [bars.base, bars.x])") == [[[0, 8], [5, 32]], [[5], [3]]]
        assert {1, 2, 3, 5} <= set(ticks())
        page.evaluate("Plotly.relayout('horizontal', {'yaxis.range': [1, Math.log10(20)]}).then(() => null)")
        page.wait_for_selector("#horizontal .ytick:has-text('17')")
        page.set_viewport_size({"width": 360, "height": 800})
        page.wait_for_function("() => document.querySelector('#horizontal svg').clientWidth < 360")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
