"""Everything public has a numpydoc docstring, whose examples run."""

import doctest
import inspect
import warnings

import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import msnb_pymc as ms


def public():
    """Give each public function, class and method by its name."""
    found = {name: getattr(ms, name) for name in ms.__all__}
    for name, value in list(found.items()):
        own = [key for key in vars(value) if not key.startswith(("_", "rv_"))]
        members = {f"{name}.{key}": getattr(value, key, None) for key in own}
        found |= {key: member for key, member in members.items() if inspect.isroutine(member)}
    return {name: value for name, value in found.items() if callable(value)}


PUBLIC = public()
USES_PYMC = ("Fit.from_pymc", "ZeroStateMarkovNB.dist")


@pytest.mark.parametrize("name", PUBLIC)
def test_it_lists_its_parameters_its_result_and_an_example(name):
    value = PUBLIC[name]
    sections = NumpyDocString(inspect.getdoc(value))
    assert sections["Examples"]
    if inspect.isclass(value):
        return
    signature = inspect.signature(value)
    listed = [one.strip(" *") for item in sections["Parameters"] for one in item.name.split(",")]
    assert sorted(listed) == sorted(set(signature.parameters) - {"self"})
    assert bool(sections["Returns"]) == (signature.return_annotation is not None)


@pytest.mark.parametrize(
    "name",
    [pytest.param(one, marks=pytest.mark.slow if one in USES_PYMC else ()) for one in PUBLIC],
)
def test_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    with warnings.catch_warnings():
        outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed, "".join(report)
