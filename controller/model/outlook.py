"""Everything that one solve is told about the present and the future."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from controller.timeseries.calendar import HOUR_MS, Floats, Instants

# The series that is 1 while a line, grid or generator works and 0 while it is out.
IN_SERVICE = "in_service"


@dataclass(frozen=True, eq=False)
class Outlook:
    """Series are keyed by (device, field), with a row for each scenario and a column for each period.

    `states` holds what each device remembers; a device without an entry is left out of the plan.
    A `rolling` plan is one of many, so leftover energy keeps its worth and final levels do not apply.
    """

    edges_ms: Instants
    probabilities: Floats
    series: Mapping[tuple[str, str], Floats]
    states: Mapping[str, Mapping[str, float]]
    rolling: bool
    # The import that a month is expected to reach anyway, below which a demand charge is ignored.
    expected_peak_kw: float = 0.0
    # By period, the share of their energy that stores should keep back to hold that import.
    peak_reserve_share: Floats | float = 0.0
    # Buying now for the sake of a forecast must promise to gain this share of the usual price.
    purchase_margin: float = 0.0
    # By price series, the periods whose price is not published and so is estimated.
    estimated: Mapping[tuple[str, str], Floats] = field(default_factory=dict)
    # Under several demand charges: the expected peak of each, by its grid and its place in that grid's list.
    expected_peaks_kw: Mapping[tuple[str, int], float] = field(default_factory=dict)

    def expected_peak_for(self, grid: str, place: int) -> float:
        return self.expected_peaks_kw.get((grid, place), self.expected_peak_kw)

    @property
    def periods(self) -> int:
        return len(self.edges_ms) - 1

    @property
    def period_ms(self) -> int:
        return int(self.edges_ms[1] - self.edges_ms[0])

    @property
    def period_h(self) -> float:
        return self.period_ms / HOUR_MS

    def only_at(self, period: int, value: float, otherwise: float = 0.0) -> Floats:
        """A row that holds `value` in one period."""
        row = np.full(self.periods, otherwise)
        row[period] = value
        return row

    def expected(self) -> "Outlook":
        """One scenario: the mean of them all, with each device in its likelier state of service."""
        series = {key: (self.probabilities @ values)[None] for key, values in self.series.items()}
        series |= {key: values.round() for key, values in series.items() if key[1] == IN_SERVICE}
        return replace(self, probabilities=np.ones(1), series=series)
