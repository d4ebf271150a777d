"""How often ``select_factors`` finds the whole true model, under each kind of noise."""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

import fastmldfm as fm

Noise = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def autoregressive(rng: np.random.Generator, shape: tuple[int, int], phi: Any) -> np.ndarray:
    """Columns of unit variance."""
    values = rng.normal(size=shape)
    for t in range(1, len(values)):
        values[t] = phi * values[t - 1] + np.sqrt(1 - phi**2) * values[t]
    return values


def _clustered(rng: np.random.Generator, shape: tuple[int, int], share: float) -> np.ndarray:
    common = rng.normal(size=(shape[0], shape[1] // 5)).repeat(5, 1)
    return np.sqrt(share) * common + np.sqrt(1 - share) * rng.normal(size=shape)


def _with_gaps(rng: np.random.Generator, noise: np.ndarray) -> np.ndarray:
    return np.where(rng.random(noise.shape) < 0.2, np.nan, noise)


def _late(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    first = rng.integers(0, shape[0] * 2 // 3, shape[1]) * rng.integers(0, 2, shape[1])
    return np.where(np.arange(shape[0])[:, None] < first, np.nan, rng.normal(size=shape))


NOISES: dict[str, Noise] = {
    "independent": lambda rng, shape: rng.normal(size=shape),
    "six times the variance": lambda rng, shape: 6**0.5 * rng.normal(size=shape),
    "persistent, AR 0.9": lambda rng, shape: autoregressive(rng, shape, 0.9),
    "persistent, AR 0 to 0.95 by series": lambda rng, shape: autoregressive(
        rng, shape, rng.uniform(0, 0.95, shape[1])
    ),
    "fat-tailed, t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "six times the size in 3% of periods": lambda rng, shape: (
        rng.normal(size=shape) * np.where(rng.random((shape[0], 1)) < 0.03, 6, 1)
    ),
    "neighbours correlated at 0.5": lambda rng, shape: autoregressive(rng, shape[::-1], 0.5).T,
    "neighbours correlated at 0.7": lambda rng, shape: autoregressive(rng, shape[::-1], 0.7).T,
    "clusters of 5 at 0.3": lambda rng, shape: _clustered(rng, shape, 0.3),
    "clusters of 5 at 0.5": lambda rng, shape: _clustered(rng, shape, 0.5),
    "20% missing": lambda rng, shape: _with_gaps(rng, rng.normal(size=shape)),
    "20% missing, AR 0.9": lambda rng, shape: _with_gaps(rng, autoregressive(rng, shape, 0.9)),
    "half the series start late": _late,
}
SHAPES = {
    "5 groups of 15": (5, 15, 200, 1),
    "5 groups of 10": (5, 10, 200, 1),
    "60 periods": (5, 40, 60, 1),
    "8 groups, 3 shared nodes": (8, 40, 200, 3),
    "50 groups, 4 shared nodes": (50, 40, 200, 4),
}


def draw(
    rng: np.random.Generator, noise: Noise, n_groups: int, size: int, n_periods: int, n_shared: int
) -> tuple[np.ndarray, np.ndarray, Counter[frozenset[int]]]:
    """A panel, its groups, and the number of factors on each set of groups."""
    nodes = Counter({frozenset(range(n_groups)): int(rng.integers(1, 3))})
    for _ in range(n_shared):
        held = rng.choice(n_groups, rng.integers(2, max(4, n_groups // 2)), replace=False)
        nodes[frozenset(held.tolist())] += 1
    nodes.update({frozenset([s]): int(rng.integers(0, 3)) for s in range(n_groups)})
    groups = np.arange(n_groups).repeat(size)
    pattern = np.array([np.isin(groups, list(held)) for held in nodes.elements()])
    factors = autoregressive(rng, (n_periods, len(pattern)), 0.5)
    common = factors @ (pattern * rng.normal(size=pattern.shape))
    return common + noise(rng, common.shape), groups, +nodes


def is_right(y: np.ndarray, groups: np.ndarray, nodes: Any, **options: Any) -> bool:
    """Whether every node and count is the true one."""
    found = fm.select_factors(y, groups, **options)
    columns = found["loads_on"].values.T if "loads_on" in found else ()
    return Counter(frozenset(np.flatnonzero(x).tolist()) for x in columns) == nodes


def main() -> None:
    """Print the manual's table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=100)
    count = parser.parse_args().panels
    warnings.simplefilter("ignore")
    rows = {name: (noise, 5, 40, 200, 1) for name, noise in NOISES.items()}
    rows |= {name: (NOISES["independent"], *shape) for name, shape in SHAPES.items()}
    print('| panels | `"robust"` | `"ic"` | `"ratio"` | with shared nodes |\n' + "| --- " * 5 + "|")
    for seed, (name, (noise, *sizes, n_shared)) in enumerate(rows.items()):
        rng, right = np.random.default_rng(seed), np.zeros(4)
        for _ in range(count):
            plain = draw(rng, noise, *sizes, 0)
            right[:3] += [is_right(*plain, criterion=x) for x in ("robust", "ic", "ratio")]
            right[3] += is_right(*draw(rng, noise, *sizes, n_shared), shared="auto")
        print(f"| {name} |", *(f"{100 * x / count:.0f} |" for x in right), flush=True)


if __name__ == "__main__":
    main()
