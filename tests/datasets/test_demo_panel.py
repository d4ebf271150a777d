"""The panel that ships with the package."""

import pandas as pd

import fastmldfm as fm


def test_demo_panel_has_its_trough_in_mid_2009():
    panel = fm.datasets.us_employment()
    trough = fm.fit(panel, "group").factors.sel(factor="global_1").to_pandas().idxmin()
    assert panel.shape == (345, 87)
    assert pd.Timestamp("2009-05") <= trough <= pd.Timestamp("2009-08")
