"""The report of `make`, in a real browser that is offline. `make test-paper` runs this."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from crowding import overprinted
from playwright.sync_api import sync_playwright

from dkqs.paper import drawing
from dkqs.workflow.drawing import study_figure
from dkqs.workflow.stage import Run

RESULTS = Path(__file__).parent.parent.parent / "results"
REPORT = RESULTS / "report.html"


@pytest.fixture(params=[375, 1200], ids=["phone", "desk"])
def page(request):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": request.param, "height": 800}, offline=True)
        faults = []
        page.on("pageerror", faults.append)
        page.on("requestfailed", lambda request: faults.append(request.url[:80]))
        page.goto(REPORT.as_uri())
        yield page
        browser.close()
        assert not faults


def test_the_papers_main_statements_hold_in_a_small_page():
    claims = pd.read_parquet(RESULTS / "claims.parquet")
    main = claims[claims["statement"].str.contains("L\\^½|1.660|p1c = |scaling function")]
    assert len(main) == 7 and set(main["verdict"]) == {"holds"}
    assert "undecided" not in set(claims["verdict"])
    assert REPORT.stat().st_size < 5e6


def test_no_tick_labels_overprint(monkeypatch):
    found = []
    for module in (drawing, study_figure):
        monkeypatch.setattr(module, "write_cached", lambda _, __, tasks: [draw() for draw in tasks.values()])
        monkeypatch.setattr(module, "figure_files", lambda figure, _: found.append(overprinted(figure)) or {})
    monkeypatch.setattr(study_figure, "as_pdf", lambda figure: found.append(overprinted(figure)))
    (stamp,) = RESULTS.glob("plan/*.current")
    run = Run.of(str(stamp))
    drawing.draw_paper(run)
    study_figure.draw_studies(run.config, run.results)
    assert len(found) == len(list(RESULTS.rglob("*.pdf"))) and not any(found)


def test_all_of_it_shows_and_fits_the_screen(page):
    assert page.locator("h2").first.inner_text() == "What was found"
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    widths = page.evaluate(
        "Promise.all([...document.images].map(async one => "
        "{ one.loading = 'eager'; await one.decode(); return one.naturalWidth }))"
    )
    whole_figures = [path for path in RESULTS.rglob("*.pdf") if not path.stem.endswith("_panel")]
    assert min(widths) > 0 and page.locator("a[download$='.pdf']").count() == len(whole_figures)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_link_unfolds_its_study_and_its_files_can_be_saved(page):
    study = page.locator("#study-site_critical")
    assert not study.locator("table").is_visible()
    page.click("nav a[href='#study-site_critical']")
    assert study.locator("table").is_visible()

    def saved(name):
        with page.expect_download() as download:
            page.click(f"a[download='{name}']")
        return Path(download.value.path())

    assert (
        saved("study_site_critical.pdf").read_bytes()
        == (RESULTS / "figures/study_site_critical.pdf").read_bytes()
    )
    assert r"\begin{tabular}" in saved("site_critical_fits.tex").read_text()
    table = pd.read_csv(saved("qs.csv"))
    assert table["m"].tolist() == pd.read_parquet(RESULTS / "qs.parquet")["m"].tolist()
