"""A quick part of the sweep: every variant once, with the panels and the methods in turn."""

import itertools

import pytest
import sweep

CASES = zip(itertools.cycle(sweep.PANELS), sweep.MODELS, itertools.cycle(sweep.METHODS))


@pytest.mark.parametrize(("panel", "model", "method"), list(CASES))
def test_what_must_always_be_true(panel, model, method):
    assert sweep.problems(panel, model, method) == []
