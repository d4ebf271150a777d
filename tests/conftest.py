import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import fastmldfm as fm
from panels import HOSTILE, make_panel

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=400)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def outside_data():
    if "FASTMLDFM_TEST_DATA" not in os.environ:
        pytest.skip("FASTMLDFM_TEST_DATA is not set")
    return Path(os.environ["FASTMLDFM_TEST_DATA"]).resolve()


@pytest.fixture
def case():
    return make_panel(sizes=(14, 11, 17), n_periods=60)


@pytest.fixture
def fitted(case):
    return fm.fit(case.frame, case.groups)


@pytest.fixture
def inferred(fitted):
    return fm.infer(fitted)


@pytest.fixture(scope="session")
def fred_md(outside_data):
    """Groups 1 to 8: output, labour, housing, consumption, money, rates, prices and stocks."""

    def read(**options):
        panel = fm.read_panel(outside_data / "panels" / "fredmd_2024-03.csv", quiet=True, **options)
        groups = fm.read_groups(outside_data / "panels" / "FRED-MD_updated_appendix.csv", panel)
        return panel, groups.astype(str)

    return read


@pytest.fixture(scope="session")
def hostile():
    case = make_panel((8, 8, 8, 8), 30)
    frame = case.frame.set_axis([f"{HOSTILE[i % 4]}{i}" for i in range(32)], axis=1)
    groups = case.groups.map(dict(zip("ABCD", HOSTILE, strict=True))).values
    return fm.infer(fm.fit(frame.set_axis([f"@{t}$_$" for t in range(30)]), groups))
