"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from run_notebooks import execute

ROOT = Path(__file__).parents[1]
WRITTEN = [path for path in (ROOT / "docs").rglob("*.md") if "generated" not in path.parts]
PAGES = [ROOT / "README.md", *sorted(WRITTEN)]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page):
    return re.findall(
        r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


def run_script(path):
    runpy.run_path(str(ROOT / path), run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_examples_run(page, run):
    shutil.copytree(ROOT / "models", "models")
    if "docs/example_files.py" not in page.read_text():  # look-up pages take its files as given
        run_script("docs/example_files.py")
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("spec.toml").write_text(code)
            assert run("compare", "--spec", "spec.toml")[0] == 0
        else:
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if program == "make":  # .ci/run runs these
                    assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
                elif program == "python":
                    run_script(*arguments)
                else:
                    assert (program, run(*arguments)[0]) == ("msnb-pymc", 0)


def test_example_files_leave_the_users_own_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("roads.csv").write_text("mine")
    run_script("docs/example_files.py")
    assert Path("roads.csv").read_text() == "mine"
    assert Path("cases.csv").read_text().startswith("district,")


def links(page):
    """The target and the anchor of each link and picture in the repository."""
    return re.findall(r'(?:\]\(|<img src=")(?!http)([^)"#]*)#?([^)"]*)', page.read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in links(page):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs


def calls_beside_r():
    """Find the Python in the second column of the tables of calls."""
    text = (ROOT / "docs/reference/from-r.md").read_text().partition("## Spellings")[0]
    cells = re.findall(r"^\| `.* \| (`.*`) \|$", text, re.MULTILINE)
    return [call.replace("\\|", "|") for cell in cells for call in re.findall("`([^`]+)`", cell)]


@pytest.mark.slow
def test_the_calls_for_users_of_r_run(run):
    run_script("docs/example_files.py")
    names = {}
    [(_, setting)] = examples(ROOT / "docs/reference/from-r.md")
    for code in (setting, *calls_beside_r()):
        exec(code, names)
    assert len(calls_beside_r()) > 10


def test_each_folder_of_tests_is_one_of_the_packages():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / "msnb_pymc" / folder).is_dir()] == []


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_and_are_stored_with_their_pictures(path):
    fresh, stored = (
        sum("image/png" in output.get("data", {}) for output in outputs(notebook))
        for notebook in (execute(path), nbformat.read(path, as_version=4))
    )
    assert fresh == stored > 0
