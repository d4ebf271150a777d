"""Frames whose types already say what they are: one column of dates, and numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.tables import words
from fastmldfm.tables.dataframes import has_row_labels
from fastmldfm.tables.job import Job
from fastmldfm.tables.numerals import Marks


def plain_panel(frame: pd.DataFrame, job: Job) -> Panel | None:
    """The panel, with no Python object for each cell. None if the layout must be worked out."""
    if job.time_column or job.series_columns or job.value_column or frame.columns.nlevels > 1:
        return None
    dated = [c for c, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    if len(dated) == 1 and not has_row_labels(frame):
        others = np.delete(np.arange(frame.shape[1]), dated)
        frame = frame.iloc[:, others].set_axis(pd.DatetimeIndex(frame.iloc[:, dated[0]]))
    time = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(time, pd.DatetimeIndex) or not time.is_unique or time.hasnans:
        return None
    headings = [x for x in frame.columns if isinstance(x, str)]
    if (
        not frame.size
        or any(dtype.kind not in "iuf" for dtype in frame.dtypes)
        or any(words.names_periods(x) == 2 or words.names_flags(x) for x in headings)
    ):
        return None
    if time.tz is not None:  # As in a file: midnight stands for the day, and other times go to UTC.
        local = time.tz_localize(None)
        time = local if (local == local.normalize()).all() else time.tz_convert(None)
    values = frame.to_numpy(float, copy=True, na_value=np.nan)
    # R's NA is a kind of NaN at which arithmetic warns.
    values[np.isnan(values) | np.isin(values, Marks(job.na_values).codes)] = np.nan
    job.guesses["layout"] = "wide"
    panel = as_panel(pd.DataFrame(values, time, frame.columns, copy=False))
    return replace(
        panel, time=panel.time.as_unit("us") if (time.nanosecond == 0).all() else panel.time
    )
