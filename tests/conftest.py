import os

import matplotlib
import pytest

from ridgesep import datasets
from ridgesep._common import long_work

matplotlib.use("Agg")


def pytest_configure():
    """With a worker on every core, further threads for linear algebra only get in the way."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def data():
    return datasets.endometrial()


@pytest.fixture(autouse=True)
def no_warning_of_time(monkeypatch):
    """A busy machine must not fail a test. The tests of that warning bring their own clock."""
    monkeypatch.setattr(long_work, "LONG", float("inf"))
