import io
import os
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import support
from matplotlib import pyplot
from support import KEYS, panel

import msnb_pymc as ms
from msnb_pymc.analysis.checking import residuals
from msnb_pymc.report import export, style, tables, workbook

HOSTILE = r"<img src=x onerror=alert(1)>$\bad{$&%"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    data, folder = panel(), tmp_path_factory.mktemp("study")
    data["site"] = f"={HOSTILE}" + data["site"].astype(str)
    data["road"] = data["road"].replace("urban", f"z{HOSTILE}")
    data["x"] = data["x"].mask(data.index == 7)
    models = {"nb": {}, "msnb (MLE)": {"model": "msnb", "method": "mle"}, "msnb": {}}
    fits = ms.fit_many("y ~ x + road", data, models=models, seed=0, **KEYS)
    return fits, ms.write_report(fits, folder), folder


def test_the_page_in_a_browser(study):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (browser_path := os.environ.get("MSNB_BROWSER") or shutil.which("chromium")):
        pytest.skip("no chromium on PATH, and MSNB_BROWSER is not set")
    _, comparison, folder = study
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(
            executable_path=browser_path, args=["--disable-background-networking"]
        ).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "report.html").as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert page.locator("h2").all_inner_texts()[:2] == ["Verdict", "Warnings"]
        assert comparison.verdict[0] in page.inner_text("#verdict")
        assert page.locator("#warnings").bounding_box()["y"] < 720
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
        )
        assert HOSTILE in page.inner_text("body")
        assert "The data are simulated" in page.inner_text("body")
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_tables_in_four_formats(study):
    fits, _, folder = study
    assert {path.name for path in (folder / "tables").iterdir()} == {
        f"table{n}.{suffix}" for n in "12" for suffix in ("txt", "csv", "tex", "html")
    }
    first = pd.read_csv(folder / "tables/table1.csv", index_col=0)
    assert list(first) == ["nb (MCMC)", "msnb (MLE)", "msnb (MCMC)"]
    assert first.loc["DIC"].str.endswith("†").tolist() == [False, False, True]
    assert (
        r"\textless{}img src=x onerror=alert(1)\textgreater{}\$\textbackslash{}bad\{\$\&\%"
        in (folder / "tables/table1.tex").read_text()
    )
    assert "<img" not in (folder / "tables/table1.html").read_text()
    x = panel()["x"].drop(7)
    np.testing.assert_allclose(
        tables.covariates(fits).table.loc["x"], [x.mean(), x.std(), x.min(), x.median(), x.max()]
    )


def test_text_in_spreadsheets_stays_text(study):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "-2+3", "007"], "value": -1.5})
    assert export.to_csv(table).decode().split() == [
        "'=name,value",
        "'=1+1,-1.5",
        "'@x,-1.5",
        "'-2+3,-1.5",
        "007,-1.5",
    ]
    cell = openpyxl.load_workbook(io.BytesIO(workbook.of_table(table))).active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert ms.read_table(study[2] / "units.csv")["site"].str.startswith("=<img").all()


def test_plots_draw_on_the_axes_given_or_their_own(fitted):
    fit = fitted("covariate")
    result = ms.backtest("y ~ x", panel(), models=["nb"], method="mle", **KEYS)
    for plot, subject in [
        *(
            (p, fit)
            for p in (
                ms.plot_chain,
                ms.plot_heatmap,
                ms.plot_coefficients,
                ms.plot_rootogram,
                ms.plot_cure,
            )
        ),
        (ms.plot_pit, result),
    ]:
        ax = pyplot.subplots()[1]
        assert plot(subject, ax=ax) is ax
        assert plot(subject).has_data()
        pyplot.close("all")
    [ax] = ms.plot_states(fit, [3])
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), fit.states().query("site == 3")["p_count_state"]
    )
    assert [sum(bar.get_height() for bar in ax.patches) for ax in ms.plot_histograms(fit)] == [
        400,
        80,
    ]
    pyplot.close("all")


def test_numbers_behind_the_rootogram_and_the_cure_plot(fitted):
    fit, data = fitted("nb", "mle"), panel("nb", 80)
    level, slope, alpha = fit.summary()["estimate"]
    rate = np.exp(level + slope * data["x"])
    table = residuals.frequencies(fit._posterior)
    assert table["observed"].sum() == 400
    assert table["expected"][0] == pytest.approx(support.count_pmf(0, rate, alpha).sum(), abs=2)
    curve = residuals.cumulative_residuals(fit._posterior, "x")
    assert curve["value"].is_monotonic_increasing
    by_site = (data["y"] - rate * data["y"].sum() / rate.sum()).groupby(data["site"]).sum()
    order = data.groupby("site")["x"].mean().sort_values().index
    np.testing.assert_allclose(curve["cumulative"], by_site[order].cumsum(), atol=1e-8)


def test_every_unit_is_in_the_category_that_the_thresholds_give(fitted):
    def category(rows):
        if (rows["count"] > 0).all():
            return "always count"
        if (rows["p_count_state"] < 0.2).all():
            return "likely zero"
        return "uncertain" if rows["p_count_state"].between(0.2, 0.999999).all() else "mixed"

    expected = [category(rows) for _, rows in fitted("msnb").states().groupby("site")]
    assert fitted("msnb").units()["category"].tolist() == expected
    assert set(fitted("nb", "mle").units()["category"]) == {"always count"}


def test_no_two_series_look_alike():
    looks = {tuple(style.series(number).values()) for number in range(63)}
    assert len(looks) == 63
