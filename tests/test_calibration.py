"""A small seeded slice of benchmarks/calibration.py."""

import pytest
from calibration import Comparison, compare, understated
from random_models import REGIMES


@pytest.mark.parametrize("regime", REGIMES)
def test_no_true_error_exceeds_the_reported_one(regime):
    # Regimes with more models are the quicker ones.
    found = [one for seed in range(max(REGIMES[regime].models // 35, 1)) for one in compare(regime, seed + 1)]
    assert len(found) >= 5
    assert not understated(found)


def test_a_gap_beyond_the_errors_or_a_nan_is_caught():
    found = [Comparison("", True, 1e-9, used, True) for used in (0.9, 1.1, float("nan"))]
    assert understated(found) == found[1:]
