"""Simulated counts in the shapes that agencies export, read by the flags that the manual gives."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from writers import workbook, zipped

COUNTS = np.random.default_rng(0).negative_binomial(1, 0.4, (4, 6))
AREAS = ["São Luís", "Köln", "Lyon", "Ávila"]
WEEKS = [(2020, 51), (2020, 52), (2020, 53), (2021, 1), (2021, 2), (2021, 3)]
MODEL = ("--formula", "cases ~ 1", "--model", "nb", "--method", "mle")


def lines(rows, separator):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


def labelled(labels, grid, zero=0):
    return [[label, *(n or zero for n in row)] for label, row in zip(labels, grid, strict=True)]


def tabnet():
    months = ["2021/Set", "2021/Out", "2021/Nov", "2021/Dez", "2022/Jan", "2022/Fev"]
    grid = np.column_stack([COUNTS, COUNTS.sum(axis=1)])
    rows = labelled([*AREAS, "Total"], [*grid, grid.sum(axis=0)], "-")
    table = lines([["Município", *months, "Total"], *rows], ";")
    return f"Casos por Município e Ano/mês\r\n{table} Fonte: simulação\r\n".encode("cp1252")


def survstat(turned):
    weeks = [f"{year}-KW{week:02d}" for year, week in WEEKS]
    rows = [["Kreis", "Woche"], ["", *weeks], *labelled(AREAS, COUNTS, "")]
    if turned:
        rows = [["Woche", "Kreis"], ["", *AREAS], *labelled(weeks, COUNTS.T, "")]
    text = lines([[f'"{cell}"' for cell in row] for row in rows], "\t")
    return zipped({"Data.csv": text.encode("utf-16"), "Info.pdf": b"%PDF"})


def nndss():
    rows = [["Reporting Area", "Current MMWR Year", "MMWR WEEK", "Label", "cases", "cases flag"]]
    for area, counts in zip(AREAS, COUNTS, strict=True):
        for week, count in zip(WEEKS, counts, strict=True):
            rows += [[area, *week, "Mumps", count or "", "" if count else "-"]]
            rows += [[area, *week, "Other", 50, ""]]
    rows += [["Guam", *week, "Mumps", "", "N"] for week in WEEKS]
    return lines(rows, ",").encode()


def jhu():
    days = [f"3/{day}/21" for day in range(10, 16)]
    rows = [[area, 10.5, *row] for area, *row in labelled(AREAS, COUNTS.cumsum(axis=1))]
    return lines([["Combined_Key", "Lat", *days], *rows], ",").encode()


def r_matrix():
    names = [f'"{code}"' for code in (8336, 8337, 8315, 9262)]
    return lines([names, *labelled([f'"{t}"' for t in range(1, 7)], COUNTS.T)], " ").encode()


NNDSS = ["--unit", "Reporting Area", "--period", "Current MMWR Year,MMWR WEEK", "--blank", "zero"]
NNDSS += ["--period-format", "mmwr", "--where", "Label == 'Mumps'"]


@pytest.mark.parametrize(
    ("content", "flags", "following"),
    [
        (tabnet(), "--wide --dash zero --absent zero", "2022-03-01"),
        (survstat(False), "--wide --blank zero --unit Kreis --period Woche", "2021-KW04"),
        (survstat(True), "--wide-units --blank zero --unit Kreis --period Woche", "2021-KW04"),
        (nndss(), NNDSS, "2021-W04"),
        (jhu(), "--wide --cumulative --unit Combined_Key", "2021-03-16"),
        (r_matrix(), "--wide-units", 7),
    ],
    ids=["tabnet", "survstat", "survstat turned", "nndss", "jhu", "r"],
)
def test_an_export_gives_its_counts_and_the_next_period(run, content, flags, following):
    Path("export").write_bytes(content)
    flags = flags.split() if isinstance(flags, str) else flags
    assert run("fit", "export", *MODEL, *flags, "--out", "results")[0] == 0
    states = pd.read_csv("results/states.csv")
    by_unit = states.groupby(states.columns[0])["count"].agg(list)
    assert sorted(by_unit) == sorted(COUNTS.tolist())
    ahead = json.loads(run("forecast", "results/fit.nc", "--json")[1])["forecast"]
    assert ahead[0][states.columns[1]] == following


def test_layouts_are_keys_of_a_spec_and_leave_the_future_file_alone(run):
    Path("export.zip").write_bytes(survstat(True))
    Path("spec.toml").write_text(
        'data = "export.zip"\nwide_units = true\nblank = "zero"\nabsent = "zero"\n'
        'cumulative = false\nperiod_format = "isoweek"\nunit = "Kreis"\n'
    )
    Path("future.csv").write_text("Kreis,Woche\nLyon,2021-KW05\n")
    out = run("forecast", "--spec", "spec.toml", *MODEL, "--future", "future.csv", "--json")[1]
    [row] = json.loads(out)["forecast"]
    assert (row["horizon"], row["mean"]) == (2, pytest.approx(COUNTS.mean(), rel=1e-4))


def test_every_unit_and_the_end_are_flags_and_keys_of_a_spec(run):
    Path("study").mkdir()
    Path("study/export.csv").write_bytes(tabnet())
    names = [["Município"], *([name] for name in [*AREAS, "Quiet"])]
    Path("study/units.xlsx").write_bytes(workbook(other=[["a"], [1]], every=names))
    Path("study/spec.toml").write_text(
        'data = "export.csv"\nunits = "units.xlsx"\nunits_sheet = "every"\nuntil = "2021/Dez"\n'
    )
    by_flags = "study/export.csv --units study/units.xlsx --units-sheet every --until 2021-12-01"
    for given in (by_flags, "--spec study/spec.toml"):
        facts = json.loads(run("fit", *given.split(), *WIDE.split(), *MODEL, "--json")[1])
        assert (facts["units"], facts["periods"]) == (5, 4)
        mean = np.exp(facts["parameters"]["Intercept"]["estimate"])
        assert mean == pytest.approx(COUNTS[:, :4].sum() / 20, rel=1e-4)


def test_a_fit_does_not_write_over_its_list_of_units(run):
    Path("export.csv").write_bytes(tabnet())
    Path("units.csv").write_text("Município,size\nLyon,1\n", "utf-8")
    flags = f"{WIDE} --units units.csv --out .".split()
    assert "it is an input" in run("fit", "export.csv", *MODEL, *flags)[2]


def test_a_future_file_has_the_units_two_columns(run):
    rows = [["state", "county", 2019, 2020], ["KS", "Union", 1, 4], ["OR", "Union", 2, 9]]
    Path("export.csv").write_text(lines(rows, ","))
    Path("future.csv").write_text("county,state,period\nUnion,OR,2021\n")
    flags = ["--wide", "--cumulative", "--unit", "state,county", "--out", "results"]
    assert run("fit", "export.csv", *MODEL, *flags)[0] == 0
    out = run("forecast", "results/fit.nc", "--future", "future.csv", "--json")[1]
    [row] = json.loads(out)["forecast"]
    assert (row["state,county"], row["mean"]) == ("OR, Union", pytest.approx(13 / 4, rel=1e-4))


def test_a_layout_cannot_change_a_saved_fit(run):
    status, _, error = run("forecast", "fit.nc", "--cumulative")
    assert (status, "--cumulative cannot change" in error) == (2, True)


def test_help_groups_the_flags(run):
    text = run("fit", "--help")[1]
    assert text.index("The table's layout:") < text.index("--wide-units") < text.index("The file:")


WIDE, AREA = "--wide --dash zero", "--unit area --period"
ROADS = [f"roads.{kind}" for kind in ("zip", "csv.gz", "xls", "rds", "sav", "dbf")]


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("months_pt_wide.csv", WIDE, (6, 24, 154)),
        ("months_de_wide.csv", WIDE, (6, 24, 214)),
        ("months_pt_long.csv", f"{AREA} month", (6, 24, 226)),
        ("unit_columns_codes.csv", "--wide-units", (5, 30, 193)),
        ("unit_columns_names.csv", "--wide-units", (5, 30, 193)),
        ("year_week_season.csv", f"{AREA} year,week", (8, 33, 383)),
        ("year_week_two_years.csv", f"{AREA} year,week", (4, 104, 635)),
        ("cumulative_wide.csv", "--wide --cumulative", (6, 20, 101)),
        ("zero_rows_absent.csv", "--unit segment --period year --absent zero", (9, 5, 70)),
        ("blank_is_zero.csv", "--wide --blank zero --unit District --period Period", (12, 10, 203)),
        ("weeks_kw.csv", "--wide --blank zero", (8, 16, 61)),
        ("flag_column.csv", f"{AREA} year,week --blank zero", (5, 20, 133)),
        ("one_series.csv", "--period week", (1, 30, 59)),
        ("mixed_whitespace.txt", "--period week", (1, 30, 59)),
        *((name, "--unit segment --period year", (40, 5, 310)) for name in ROADS),
        ("../wrong/future_weeks.csv", "--wide --blank zero", (8, 19, 824)),
        ("../wrong/future_weeks.csv", "--wide --blank zero --until 2025-KW21", (8, 21, 824)),
        ("../wrong/nested_totals.csv", "--wide", (6, 4, 117)),
        ("../wrong/renamed_areas.csv", f"{AREA} t", (3, 8, 222)),
        ("../wrong/two_column_unit.csv", "--unit state,county --period t", (4, 5, 44)),
        ("../wrong/province_country.csv", "--wide --cumulative", (4, 6, 46)),
        ("../wrong/mixed_series.csv", f"{AREA} t --cumulative --where kind=='running'", (2, 6, 29)),
        ("../wrong/semana_rows.csv", f"{AREA} t", (3, 20, 182)),
        ("../as_saved/counts_flu_BYBW.txt", "--wide-units", (140, 416, 21_921)),
    ],
)
def test_the_shared_samples(real_data, run, name, flags, expected):
    count = "crashes" if "segment" in flags else "cases"
    model = ("--formula", f"{count} ~ 1", "--model", "poisson", "--method", "mle", "--json")
    facts = json.loads(run("fit", real_data / "misread" / name, *model, *flags.split())[1])
    units, periods, total = expected
    assert (facts["units"], facts["periods"], facts["rows"]) == (units, periods, units * periods)
    mean = np.exp(facts["parameters"]["Intercept"]["estimate"])
    assert mean == pytest.approx(total / facts["rows"], rel=1e-5)
