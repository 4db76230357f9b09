"""Results as people get them: on the console, as pages, as workbooks and in notebooks."""

import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import KEYS, WEEKLY, panel, snapshots, waves

import msnb_pymc as ms
from msnb_pymc.models.spec import MODELS, make_spec
from msnb_pymc.report import fonts, model_words

HOSTILE = r"=<img src=x onerror=alert(1)>$\bad{$&"
WEEKS = ["--unit", "site", "--period", "date", "--seed", 1]
QUICK = ["--model", "nb", "--method", "map"]
COMMANDS = {
    "forecast": (
        "forecast.html",
        [*QUICK, "--spread", "lag(y)", "--horizon", 4, "--sum-by", "side"],
    ),
    "nowcast": ("nowcast.html", ["--total", "All"]),
    "screen": ("sites.html", [*QUICK, "--random-intercept"]),
    "alarms": ("alarms.html", []),
}


def cases(units=12):
    data = snapshots(waves(units, level=20))
    number = data["site"].astype(int)
    return data.assign(
        name=HOSTILE + data["site"], people=1000 * number, side=number % 2, route="A1"
    )


def named(run, command, out):
    cases().to_csv("cases.csv", index=False)
    flags = [*WEEKS, "--as-of", "as_of", "--formula", "y ~ 1", *COMMANDS[command][1]]
    naming = ["--label", "name", "--population", "people", "--outcome", "<b>bites"]
    status, text, errors = run(command, "cases.csv", *flags, *naming, "--out", out)
    assert status == 0, errors
    return text, errors


@pytest.mark.parametrize("command", COMMANDS)
def test_labels_stay_text_in_pages_and_sheets(run, command):
    text, errors = named(run, command, "out")
    assert len(text + errors) < 6000 and (text + errors).count("\n") <= 60
    page = Path("out", COMMANDS[command][0]).read_text()
    assert "<img src=x" not in page and "<b>" not in page and "=&lt;img src=x" in page
    assert page.index("Data and method") < page.index(f"msnb-pymc {command} cases.csv")
    book = openpyxl.load_workbook(f"out/{command}.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if HOSTILE in str(cell.value)} == {"s"}
    first, about = book.worksheets[0], book.worksheets[-1]
    assert first.freeze_panes == "B2"
    assert {cell.value for cell in first[1]} <= {cell.value for cell in about["A"]}
    table, again = (ms.read_table(f"out/{command}.{kind}") for kind in ("csv", "xlsx"))
    assert len(table) == len(again) and set(table) <= set(again)
    count = {"screen": "expected", "alarms": "expected"}.get(command, "mean")
    np.testing.assert_allclose(again[count], table[count])
    people = table["site"].map(
        {
            "All": 78_000,
            "total": 78_000,
            "side 0": 42_000,
            "side 1": 36_000,
            "0": 42_000,
            "1": 36_000,
        }
    )
    people = people.fillna(1000 * pd.to_numeric(table["site"], errors="coerce"))
    np.testing.assert_allclose(table[f"{count}_per_100k"], 1e5 * table[count] / people)


def test_a_page_in_a_browser(run):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (browser_path := os.environ.get("MSNB_BROWSER") or shutil.which("chromium")):
        pytest.skip("no chromium on PATH, and MSNB_BROWSER is not set")
    named(run, "forecast", "page.html")
    with playwright.sync_playwright() as driver:
        arguments = ["--disable-background-networking"]
        page = driver.chromium.launch(executable_path=browser_path, args=arguments).new_page()
        page.goto(Path("page.html").resolve().as_uri())
        table = page.locator("table").last
        for order in (1, -1):
            table.get_by_role("button", name="Last count").click()
            counts = list(map(int, table.locator("td:nth-child(3)").all_inner_texts()))
            assert counts == sorted(counts)[::order] and len(counts) == 12
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_auto_prints_its_total_first_and_no_warning(run):
    waves(45).assign(size=lambda rows: rows["site"].astype(int)).to_csv("cases.csv", index=False)
    command = ["forecast", "cases.csv", *WEEKS, "--model", "auto", "--formula", "y ~ log(size)"]
    _, text, errors = run(*command, "--verbose")
    answer, _, members = text.partition("The weights of auto's members")
    assert "(95% interval" in answer.splitlines()[0] and "in all 45 sites" in answer.splitlines()[0]
    assert len(answer) < 6000 and answer.count("\n") <= 60 and "--spread" not in answer
    assert "--spread" in members and "Warning" not in errors


def test_the_summary_of_a_forecast_agrees_with_its_paths(tmp_path):
    data = waves(5, level=8)
    fit = ms.fit("y ~ 1", data, model="nb", method="map", spread="lag(y)", seed=0, **WEEKLY)
    table = ms.forecast(fit, 3, samples=2000, total="All")
    ms.describe(table).save(tmp_path / "f.xlsx")
    summary = pd.read_excel(tmp_path / "f.xlsx", "Summary", dtype={"site": str}).set_index("site")
    paths = table.pivot_table("value", ["site", "output_type_id"], "horizon")
    last = data.groupby("site")["y"].last()
    last["All"] = last.sum()
    for site, count in last.items():
        row, own = summary.loc[site], paths.loc[site]
        assert row["last"] == count and row["p_rise"] == pytest.approx(
            (own[1] > count).mean(), abs=0.03
        )
        ends = own.sum(axis=1).quantile([0.025, 0.975])
        np.testing.assert_allclose(row[["sum_lower", "sum_upper"]].astype(float), ends, 0.05, 2)


def test_an_old_count_is_not_shown_as_the_last(tmp_path):
    data = waves(5).query("site != '05' or date < '2023-06'")
    fit = ms.fit("y ~ 1", data, model="nb+ri", method="map", seed=0, **WEEKLY)
    described = ms.describe(ms.forecast(fit))
    described.save(tmp_path / "f.xlsx")
    summary = pd.read_excel(tmp_path / "f.xlsx", "Summary", dtype={"site": str}).set_index("site")
    assert summary.loc["05", ["last", "p_rise"]].isna().all()
    assert "with estimates for the units that did not report" in repr(described)


def test_a_unit_in_two_columns_gains_both(run):
    data = waves(4).assign(
        district=lambda t: "d" + t["site"].str[1].map({"1": "a", "2": "a", "3": "b", "4": "b"})
    )
    data["age"] = np.where(data["site"].astype(int) % 2, "young", "old")
    data.to_csv("cases.csv", index=False)
    keys = ["--unit", "district,age", "--period", "date", "--formula", "y ~ 1", *QUICK]
    rows = pd.DataFrame(json.loads(run("forecast", "cases.csv", *keys, "--json")[1])["forecast"])
    fit = ms.fit("y ~ 1", data, unit="district,age", period="date", model="nb", method="map")
    for table in (rows, ms.forecast(fit), ms.screen(fit)):
        assert (table["district"] + ", " + table["age"] == table["district,age"]).all()


def test_a_table_that_can_be_described_is_still_plain(fitted, tmp_path):
    table = ms.screen(fitted("nb", "mle"))
    assert "ranks first" in ms.describe(table.head(3))._repr_html_()
    json.dumps(table.attrs)
    with pytest.raises(ms.InputError, match="has lost its model"):
        ms.describe(pickle.loads(pickle.dumps(table)))


def test_the_report_of_one_model(run):
    data = panel("nb", 60).assign(
        aadt=lambda t: 5000 * np.exp(t["x"]), length=lambda t: 1 + t["site"] % 3
    )
    data.assign(crashes=data["y"]).to_csv("roads.csv", index=False)
    formula = "crashes ~ log(aadt) + w + offset(log(length))"
    flags = ["--unit", "site", "--period", "year", "--formula", formula, "--method", "mle"]
    facts = json.loads(
        run("report", "roads.csv", *flags, "--models", "nb", "--cure", "year", "--json")[1]
    )
    python = (
        facts["equation"]
        .partition(" = ")[2]
        .translate(str.maketrans({"×": "*", "−": "-", "^": "**"}))
    )
    fit = ms.fit(formula, data.assign(crashes=data["y"]), model="nb", method="mle", **KEYS)
    np.testing.assert_allclose(data.eval(python), ms.predict(fit)["mean"], rtol=0.01)
    assert facts["mad"] == pytest.approx((data["y"] - ms.predict(fit)["mean"]).abs().mean(), 1e-3)
    assert facts["k"] == pytest.approx(fit.summary()["estimate"]["alpha"], 1e-3)
    assert set(facts["cure"]) == {"expected count", "aadt", "w", "length", "year"}
    assert facts["cure"]["length"] > 0.3  # the counts do not grow with it
    page = Path("results/report.html").read_text()
    assert "Safety performance function for crashes" in page and "no verdict" not in page


@pytest.mark.parametrize("model", MODELS)
def test_every_model_has_words(model):
    text = model_words.family(make_spec({"formula": "y ~ 1", "model": model, **KEYS}))
    assert ("Poisson" in text) != MODELS[model].dispersed


def test_a_step_of_a_useful_size():
    data = panel("nb", 60).assign(rain=lambda t: 100 + 30 * t["x"])
    fit = ms.fit("y ~ rain + road", data, model="nb", method="mle")
    slope, table = fit.summary()["estimate"]["rain"], ms.effects(fit).set_index("variable")
    assert table.loc["rain", "step"] == 20
    assert table.loc["rain", "step_ratio"] == pytest.approx(np.exp(20 * slope))
    assert table.loc["road", "step_ratio"].equals(table.loc["road", "rate_ratio"])
    assert ms.effects(fit, step={"rain": -50})["step_ratio"][0] == pytest.approx(
        np.exp(-50 * slope)
    )
    with pytest.raises(ms.InputError, match="takes no step"):
        ms.effects(fit, step={"road": 1})


def test_a_study_of_a_disease_speaks_of_a_rate_ratio():
    data = panel("nb", 60).assign(
        dengue=lambda t: t["y"], on=lambda t: (t["site"] < 20) & (t["year"] > 2003)
    )
    result = ms.evaluate("dengue ~ x", data, treated="on", method="map", seed=0, **KEYS)
    page = ms.describe(result)._repr_html_()
    text = page[: page.index("<img")] + page[page.rindex("</figure>") :]
    assert "rate ratio" in text and "Standard error" in text and "The treated sites" in text
    assert "CMF" not in text and "crash" not in text


def test_letters_that_no_font_has_get_a_warning(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    data = waves(2).replace({"site": {"01": "東京都"}})
    table = ms.forecast(ms.fit("y ~ 1", data, model="nb", method="map", **WEEKLY))
    with pytest.warns(ms.MsnbWarning, match="No font on this computer has the letters 京, 東, 都"):
        ms.plot_forecast(table, ax=Figure())
