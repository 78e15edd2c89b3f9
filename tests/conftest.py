import gc
import inspect

import advice
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import tiltrisk
from tiltrisk._common.notes import Notes
from tiltrisk._report.page import Picture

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


def pytest_collection_finish():
    gc.freeze()  # so that the collector stops walking the libraries' objects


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


@pytest.fixture(autouse=True, scope="session")
def advice_can_be_followed():
    """Check every error and every note that any test brings about."""
    start = tiltrisk.TiltRiskError.__init__

    def append(self, note):
        if not self.quiet and inspect.currentframe().f_back.f_code.co_name == "keep":
            advice.check(note.text, advice.options_of_the_call())
        list.append(self, note)

    def remember_the_call(self, *arguments):
        start(self, *arguments)
        self.options = advice.options_of_the_call()

    def read(self):
        text = Exception.__str__(self)
        if advice.options_of_the_call() is None:  # it has reached the user
            advice.check(text, getattr(self, "options", None))
        return text

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Notes, "append", append, raising=False)
        patch.setattr(tiltrisk.TiltRiskError, "__init__", remember_the_call)
        patch.setattr(tiltrisk.TiltRiskError, "__str__", read, raising=False)
        yield


@pytest.fixture(autouse=True)
def without_pictures(request, monkeypatch):
    """Spare a report its figures, which take most of its time, unless the test ``draws``."""
    if request.node.get_closest_marker("draws") is None:
        monkeypatch.setattr(Picture, "draw", lambda _, caption, *size: Picture("", caption))
