"""A small seeded slice of benchmarks/calibration.py."""

import pytest
from calibration import Comparison, compare, understated
from random_models import REGIMES


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("seed", [1, 2])
def test_no_true_error_exceeds_the_reported_one(regime, seed):
    found = compare(regime, seed)
    assert len(found) >= 5
    assert not understated(found)


def test_a_gap_beyond_the_errors_or_a_nan_is_caught():
    found = [Comparison("", True, 1e-9, used, True) for used in (0.9, 1.1, float("nan"))]
    assert understated(found) == found[1:]
