"""Categories within categories, and groups that are named as --period and --unit are."""

import numpy as np
import pandas as pd
import pytest
import support
from support import panel

import msnb_pymc as ms


@pytest.fixture(scope="module")
def nested():
    data = panel("nb")
    return data.assign(kind=data["road"] + (data["site"] % 2).astype(str))


@pytest.mark.parametrize("terms", ["road/kind", "road + road:kind", "0 + road:kind", "road:kind"])
def test_a_nested_category_fits_as_its_own_levels_do(nested, terms):
    own, plain = (
        support.fit(nested, f"y ~ {one} + x", model="nb", method="mle") for one in (terms, "kind")
    )
    assert len(own.summary()) == len(plain.summary())
    np.testing.assert_allclose(ms.forecast(own)["mean"], ms.forecast(plain)["mean"], rtol=1e-4)


def test_a_combination_that_was_never_seen_is_refused(nested, tmp_path):
    support.fit(nested, "y ~ road/kind", model="nb", method="mle").save(tmp_path / "fit.nc")
    future = pd.DataFrame({"site": [1], "year": 2006, "road": "urban", "kind": "rural1"})
    with pytest.raises(ms.InputError, match="no estimate for the combination"):
        ms.forecast(ms.load(tmp_path / "fit.nc"), future=future)


def test_other_collinear_terms_are_still_refused(nested):
    for terms in ("road + kind", "kind + road:kind"):
        with pytest.raises(ms.InputError, match="collinear"):
            support.model_of(nested, f"y ~ {terms}")


def test_groups_may_be_joined_by_a_comma(nested):
    models = [support.model_of(nested, f"y ~ (1|road{sign}year)") for sign in (",", ", ", ":")]
    assert len({tuple(model.parameters.names) for model in models}) == 1
