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
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page):
    return re.findall(
        r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


def run_script(path):
    runpy.run_path(str(ROOT / path), run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in links(page):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    listed = {ROOT / target for target, _ in links(ROOT / "README.md")}
    assert set(PAGES[1:]) <= listed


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
