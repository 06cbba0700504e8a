import matplotlib
import pytest

from ridgesep import datasets

matplotlib.use("Agg")


@pytest.fixture
def data():
    return datasets.endometrial()
