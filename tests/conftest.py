import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import tiltrisk

matplotlib.use("Agg")
pytest.register_assert_rewrite("support")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def wilms():
    return tiltrisk.datasets.load_wilms()


@pytest.fixture
def pbc():
    return tiltrisk.datasets.load_pbc()


@pytest.fixture
def nhefs():
    return tiltrisk.datasets.load_nhefs()


@pytest.fixture
def visits():
    return tiltrisk.datasets.load_visits()


@pytest.fixture
def nhanes():
    return tiltrisk.datasets.load_nhanes()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
