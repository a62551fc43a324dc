"""A few scenarios that stand for many, where the extremes matter most."""

from dataclasses import replace

import numpy as np

from controller.model.outlook import Outlook
from controller.site.site import Site

# From the heaviest down, how many of the drawn scenarios each kept one stands for. Under a demand charge a store must
# be ready for the rare heavy day and have room on the rare light one, so only those between are merged.
GROUPS = (1, 1, 1, 2, 2, 3, 3, 2, 2, 1, 1, 1)


def extremes_kept(site: Site, drawn: Outlook) -> Outlook:
    """The middle scenario of each group, ranked by their energy above the peak that is expected anyway."""
    net_kw = sum(
        measure.load_sign * drawn.series[name, field]
        for name, spec in site.devices.items()
        for field, measure in spec.uncertain.items()
    )
    above_kw = np.maximum(net_kw - drawn.expected_peak_kw, 0.0)
    ranked = np.lexsort((-np.sum(net_kw, axis=1), -above_kw.sum(axis=1)))
    sizes = np.array(GROUPS)
    kept = ranked[sizes.cumsum() - sizes + (sizes - 1) // 2]
    series = {key: rows[kept] for key, rows in drawn.series.items()}
    return replace(drawn, series=series, probabilities=sizes / sizes.sum())
