"""The chi-square test of residuals. Statistics and thresholds are roots, so they grow like the residuals."""

import math
from functools import lru_cache

from scipy.special import chdtri


@lru_cache(maxsize=4096)
def chi_square_threshold(degrees_of_freedom: int, false_alarm_rate: float) -> float:
    """NaN with no redundancy, as there is then nothing to test."""
    return math.sqrt(chdtri(degrees_of_freedom, false_alarm_rate)) if degrees_of_freedom > 0 else math.nan
