"""Whether the works changed a column of the formula, which would then take the credit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..study import Study

_MORE_OFTEN = 0.3  # the share of treated sites at which it changes, less that of the others


def findings(study: Study) -> Iterator[str]:
    """Look for columns that changed with the treatment, more than they did at other sites."""
    panel, sites = study.model.panel, study.sites
    schema, first = panel.schema, study.after[sites].argmax(axis=1)
    last = panel.counts.shape[1] - 1 - study.before[sites, ::-1].argmax(axis=1)
    spans, span = np.unique(np.c_[last, first], axis=0, return_inverse=True)
    others = study.untreated[:, spans].all(axis=2) & ~study.after.any(axis=1, keepdims=True)
    read = {s.key for one in schema.factors if one.function != "offset" for s in one.inner.sources}
    for name in sorted(read & set(schema.columns) - {schema.period, *study.describing}):
        codes = np.full(panel.counts.shape, -1)
        values = pd.factorize(panel.frame[name][panel.used])[0]
        codes[panel.row_unit[panel.used], panel.row_period[panel.used]] = values
        changes = codes[:, spans[:, 0]] != codes[:, spans[:, 1]]
        own = changes[sites, span].mean()
        usual = ((changes & others).sum(axis=0) / others.sum(axis=0).clip(1))[span].mean()
        if others.any() and own - usual > _MORE_OFTEN:
            yield (
                f"{name} changes with the treatment at {own:.0%} of the treated sites, and "
                f"meanwhile at {usual:.0%} of the others. If the works changed it, its effect is "
                "left out of the CMF. Keep it at its earlier value in the treated rows."
            )
