"""Panels with a known structure, made without the library."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st

HOSTILE = ["<script>alert(1)</script>", "=1+1", r"$\nope{x$", "[red]\x1b[31m"]


@dataclass
class Case:
    frame: pd.DataFrame
    groups: pd.Series
    options: dict
    factors: np.ndarray
    loadings: np.ndarray

    def __repr__(self):
        return f"Case({self.frame.shape}, {self.groups.value_counts().to_dict()}, {self.options})"


def make_panel(
    sizes, n_periods, n_global=1, n_local=None, shared=None, noise=0.5, missing=0.0, seed=0
):
    rng = np.random.default_rng(seed)
    names = [chr(ord("A") + s) for s in range(len(sizes))]
    n_local = [int(len(sizes) > 1)] * len(sizes) if n_local is None else n_local
    group = rng.permutation(np.repeat(names, sizes))
    nodes = [(names, n_global), *(shared or {}).items(), *zip(names, n_local, strict=True)]
    pattern = np.column_stack([np.isin(group, list(held)) for held, k in nodes for _ in range(k)])
    loadings = pattern * rng.choice([-1, 1], pattern.shape) * rng.uniform(0.5, 1.5, pattern.shape)
    factors = rng.normal(size=(n_periods, pattern.shape[1]))
    values = factors @ loadings.T + noise * rng.normal(size=(n_periods, len(group)))
    values[rng.random(values.shape) < missing] = np.nan
    time = pd.period_range("2000-01", periods=n_periods, freq="M")
    frame = pd.DataFrame(values, time, [f"s{i}" for i in range(len(group))])
    options = {
        "n_global": n_global,
        "n_local": dict(zip(names, n_local, strict=True)),
        "shared": shared,
    }
    return Case(frame, pd.Series(group, frame.columns), options, factors, loadings)


@st.composite
def cases(draw, noise=0.3, gaps=False):
    n_groups = draw(st.integers(1, 4))
    sizes = draw(st.lists(st.integers(16, 45), min_size=n_groups, max_size=n_groups))
    n_local = [draw(st.integers(0, 2)) if n_groups > 1 else 0 for _ in sizes]
    n_global = draw(st.integers(0 if any(n_local) else 1, 2))
    shared = None
    if n_groups > 2:
        shared = draw(st.sampled_from([None, {("A", "C"): 1}, {("A", "B"): 1, ("B", "C"): 1}]))
    missing = draw(st.sampled_from([0.0, 0.1])) if gaps else 0.0
    n_periods, seed = draw(st.integers(30, 130)), draw(st.integers(0, 2**20))
    return make_panel(sizes, n_periods, n_global, n_local, shared, noise, missing, seed)


def chained_noise(n_periods, n_series, tau=0.6, missing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(6, (n_periods, n_series))
    for i in range(1, n_series):
        noise[:, i] += tau * noise[:, i - 1]
    noise[rng.random(noise.shape) < missing] = np.nan
    return noise[:, rng.permutation(n_series)]


def split_group_panel(seed, strength=0.25, missing=0.0):
    """Group A has two factors of its own, and the others a common one and faint local ones."""
    rng, groups = np.random.default_rng(seed), np.repeat(list("ABCD"), 12)
    factors = rng.normal(size=(130, 6))
    signs = rng.choice([-1, 1], 36)
    others = factors[:, :1] + strength * signs * np.repeat(factors[:, 1:4], 12, 1)
    y = np.c_[np.repeat(factors[:, 4:], 6, 1), others] + 0.5 * rng.normal(size=(130, 48))
    y[rng.random(y.shape) < missing] = np.nan
    return y, groups
