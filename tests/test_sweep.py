"""A part of the sweep: every variant once, with the panels and the methods in turn."""

import itertools

import pytest
import sweep

QUICK = ("nb", "zinb-gamma", "msnb", "pooled", "apart", "nb+ri", "pooled+ri")
CASES = [
    pytest.param(panel, model, method, marks=[] if model in QUICK else [pytest.mark.slow])
    for panel, model, method in zip(
        itertools.cycle(sweep.PANELS), sweep.MODELS, itertools.cycle(sweep.METHODS)
    )
]


@pytest.mark.parametrize(("panel", "model", "method"), CASES)
def test_what_must_always_be_true(panel, model, method):
    assert sweep.problems(panel, model, method) == []
