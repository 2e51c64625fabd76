import numpy as np
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture
def drawn():
    """The points of the lines with this label."""

    def points(ax, label):
        lines = [line.get_xydata().tolist() for line in ax.lines if line.get_label() == label]
        assert lines, f"{label} is not among {[line.get_label() for line in ax.lines]}"
        return np.array([point for line in lines for point in line]).reshape(-1, 2).T

    return points


@pytest.fixture
def legend():
    return lambda ax: [text.get_text() for text in ax.get_legend().get_texts()]
