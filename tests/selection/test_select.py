"""The number of factors, by each criterion."""

import numpy as np
import pytest

import fastmldfm as fm
from panels import make_panel


@pytest.mark.parametrize(
    ("criterion", "missing", "n_panels"), [("ic", 0, 40), ("ratio", 0, 40), ("ic", 0.2, 5)]
)
def test_select_factors_gets_every_count(criterion, missing, n_panels):
    rng, right = np.random.default_rng(0), 0
    for _ in range(n_panels):
        n_global, n_local = rng.integers(0, 3), rng.integers(0, 3, 4)
        common = rng.normal(size=(150, n_global))
        blocks = [np.hstack([common, rng.normal(size=(150, k))]) for k in n_local]
        y = np.hstack([f @ rng.normal(size=(f.shape[1], 50)) for f in blocks]) + rng.normal(
            size=(150, 200)
        )
        y[rng.random(y.shape) < missing] = np.nan
        found = fm.select_factors(y, np.arange(200) // 50, criterion=criterion)
        right += found.n_global == n_global and (found.n_local.values == n_local).all()
    assert right >= 0.9 * n_panels


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_auto_fits_the_selected_counts(noise):
    case = make_panel((40, 40, 40), 120, 2, (0, 2, 1), noise=noise)
    expected = fm.fit(case.frame, case.groups, **case.options).factors
    found = fm.select_factors(case.frame, case.groups)
    for counts in (("auto", "auto"), (2, "auto"), (found.n_global, found.n_local)):
        assert fm.fit(
            case.frame, case.groups, n_global=counts[0], n_local=counts[1]
        ).factors.identical(expected)


def test_select_factors_without_groups_and_without_factors():
    assert fm.select_factors(make_panel((60,), 100, 3).frame).n_global == 3
    noise = np.random.default_rng(0).normal(size=(100, 60))
    assert fm.select_factors(noise).n_global == 0
    with pytest.raises(fm.InputError, match="No factor stands out"):
        fm.fit(noise, np.arange(60) % 2, n_global="auto", n_local="auto")


def test_a_tiny_group_does_not_cap_the_global_count():
    case = make_panel((50, 50, 50, 1), 150, 2, (1, 1, 0, 0))
    assert fm.select_factors(case.frame, case.groups).n_global == 2
