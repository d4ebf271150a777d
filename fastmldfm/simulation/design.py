"""What a simulation draws, and from which distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core.errors import InputError, number_between, whole_number
from fastmldfm.core.estimate import estimate_of, in_time_order
from fastmldfm.core.panel import check_size
from fastmldfm.core.structure import Layout, Structure, build_layout, check_sizes
from fastmldfm.inference.sandwich import Sandwich
from fastmldfm.inference.volatility import Volatility
from fastmldfm.kernels.jit import Array

_NOISE_FIELDS = (
    *("tau", "noise_df", "noise_phi", "cluster_size", "cluster_correlation", "missing"),
    *("burst", "burst_share", "drift", "volatile_group"),
)


class Template(NamedTuple):
    """The parts of a fit that stand in for random draws, with its gaps and labels."""

    structure: Structure
    factors: Array
    loadings: Array
    variances: Array
    gaps: Array | None
    time: pd.Index
    series: pd.Index
    group: Array
    volatility: Array | None


@dataclass(frozen=True)
class Design:
    """A data-generating process: Y = F Λ' + E, with F, Λ and the noise covariance drawn once.

    The defaults are those of Bellocca, Garrón, Rodríguez-Caballero and Ruiz, section 4. Groups
    are labelled 1, 2, and so on.

    Parameters
    ----------
    group_sizes : sequence of int
        Series in each group. One group gives the ordinary factor model.
    n_periods : int
    heteroscedastic : bool
        Multiply each noise variance by a draw from U(0.5, 2).
    tau : float
        The noise of series i and j has correlation :math:`\\tau^{|i-j|}`, in a random order of
        all the series.
    n_global, n_local, shared
        As for :func:`fit`. ``n_local`` may also be a sequence, with a count for each group.
    phi : float
        The factors are AR(1) with this coefficient, then centred and made orthonormal.
    noise_variance : float
    strengths : sequence of float, optional
        Each factor's sum of squared loadings. Loadings are drawn from U(0.5, 1) and made
        orthogonal to those of wider nodes, which by itself leaves local factors weak.
    noise_df : float, optional
        Degrees of freedom, above 2, of Student-t innovations with the same variance.
    noise_phi : float
        AR(1) coefficient of the noise over time.
    cluster_size, cluster_correlation : int, float
        This share of the noise variance is common to random clusters of so many series.
    missing : float
        Share of cells that each panel lacks, at random.
    burst, burst_share : float
        In this share of the periods, in the middle of the sample, the noise is ``burst`` times
        as large as in the others.
    drift : float
        The standard deviation of the logarithm of the noise's size, which is AR(1) with
        coefficient 0.9 and is drawn once.
    volatile_group : int, optional
        The only group that has the burst and the drift; all of them by default. Either way, each
        series' variance over all the periods stays what the other fields make it.
    """

    group_sizes: Sequence[int]
    n_periods: int
    heteroscedastic: bool = False
    tau: float = 0.0
    _: KW_ONLY
    n_global: int = 1
    n_local: int | Sequence[int] | Mapping[int, int] | None = None
    shared: Mapping[tuple[int, ...], int] | None = None
    phi: float = 0.5
    noise_variance: float = 0.25
    strengths: Sequence[float] | None = None
    noise_df: float | None = None
    noise_phi: float = 0.0
    cluster_size: int = 1
    cluster_correlation: float = 0.0
    missing: float = 0.0
    burst: float = 1.0
    burst_share: float = 0.1
    drift: float = 0.0
    volatile_group: int | None = None
    _template: Template | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        sizes = self.group_sizes if np.iterable(self.group_sizes) else [self.group_sizes]
        checked: dict[str, Any] = {
            "group_sizes": tuple(whole_number(n, "Each of group_sizes", 1) for n in sizes),
            "n_periods": whole_number(self.n_periods, "n_periods", 3),
            "heteroscedastic": bool(self.heteroscedastic),
            "noise_variance": number_between(self.noise_variance, "noise_variance", 0),
            "cluster_size": whole_number(self.cluster_size, "cluster_size", 1),
            "burst": number_between(self.burst, "burst", 0, 1e6),
            "burst_share": number_between(self.burst_share, "burst_share", 0, 1),
            "drift": 0.0 if self.drift == 0 else number_between(self.drift, "drift", 0, 5),
        }
        for name in ("tau", "phi", "noise_phi"):
            checked[name] = number_between(getattr(self, name), name, -1, 1)
        for name in ("cluster_correlation", "missing"):
            value = getattr(self, name)
            checked[name] = 0.0 if value == 0 else number_between(value, name, 0, 1)
        if self.volatile_group is not None:
            checked["volatile_group"] = whole_number(self.volatile_group, "volatile_group", 1)
            if checked["volatile_group"] > (n_groups := len(checked["group_sizes"])):
                raise InputError(
                    f"volatile_group is {self.volatile_group}, and there are {n_groups} group(s). "
                    "Give a group's number, counting from 1."
                )
        if self.noise_df is not None:
            checked["noise_df"] = number_between(self.noise_df, "noise_df", 2)
        if self.strengths is not None:
            checked["strengths"] = tuple(
                number_between(x, "Each of strengths", 0) for x in self.strengths
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        check_size(self.n_periods, sum(self.group_sizes))
        if (template := self._template) is not None:
            fixed = (
                template.factors.shape[1],
                len(template.variances),
                _mean_variance(template.variances),
                None,
            )
            if (
                self.n_periods,
                sum(self.group_sizes),
                self.noise_variance,
                self.strengths,
            ) != fixed:
                raise InputError(
                    "The fit settles this design's sizes and variances. Leave them as they are."
                )
        structure = structure_of_design(self)
        check_sizes(structure, self.n_periods)
        r = structure.layout.n_factors
        if self.strengths is not None and len(self.strengths) != r:
            raise InputError(
                f"strengths has {len(self.strengths)} values. Give one for each of {r} factors."
            )

    @classmethod
    def from_result(cls, result: xr.Dataset, *, volatility: bool = True, **noise: Any) -> "Design":
        """Take a fit as the truth: its factors, loadings, noise levels, gaps and labels.

        Parameters
        ----------
        result : xarray.Dataset
            From :func:`fit`.
        volatility : bool
            Let each group's noise rise and fall over time as its residuals do. With ``False``
            it is the same in every period.
        **noise
            ``tau``, ``noise_df``, ``noise_phi``, ``cluster_size``, ``cluster_correlation``,
            ``missing``, ``burst``, ``burst_share``, ``drift`` or ``volatile_group``, which counts
            groups in order of appearance. By default the noise is normal and uncorrelated.
        """
        if fixed := [name for name in noise if name not in _NOISE_FIELDS]:
            allowed = ", ".join(_NOISE_FIELDS)
            raise InputError(f"The fit settles {fixed[0]!r}. You may set {allowed}.")
        estimate = estimate_of(result := in_time_order(result))
        rows, structure = estimate.residuals, estimate.structure
        variances = rows.sums_of_squares / rows.counts
        template = Template(
            structure,
            np.nan_to_num(estimate.factors),
            estimate.loadings,
            variances,
            rows.mask[:, : rows.n_periods] == 0 if rows.has_gaps else None,
            result.indexes["time"],
            result.indexes["series"],
            result["group"].values,
            Volatility(Sandwich(estimate)).by_group if volatility else None,
        )
        return cls(
            structure.sizes.tolist(),
            rows.n_periods,
            heteroscedastic=True,
            **_counts(structure.layout),
            noise_variance=_mean_variance(variances),
            _template=template,
            **noise,
        )


def _mean_variance(variances: Array) -> float:
    return max(float(variances.mean()), 1e-300)


def _counts(layout: Layout) -> dict[str, Any]:
    n_groups = len(layout.holds)
    by_node = {tuple(s + 1 for s in sorted(node.groups)): node.n_factors for node in layout.nodes}
    return {
        "n_global": by_node.pop(tuple(range(1, n_groups + 1)), 0),
        "n_local": [by_node.pop((s + 1,), 0) for s in range(n_groups)],
        "shared": by_node or None,
    }


def structure_of_design(design: Design) -> Structure:
    """The factors of a design, and each series' group."""
    if design._template is not None:
        return design._template.structure
    groups, n_local = list(range(1, len(design.group_sizes) + 1)), design.n_local
    if isinstance(n_local, Sequence | np.ndarray) and not isinstance(n_local, str):
        if len(n_local) != len(groups):
            raise InputError(
                f"n_local has {len(n_local)} counts. Give one for each of {len(groups)} groups."
            )
        n_local = dict(zip(groups, n_local, strict=True))
    layout = build_layout(groups, design.n_global, n_local, design.shared)
    return Structure(layout, np.repeat(np.arange(len(groups)), design.group_sizes))


def describe(design: Design) -> dict[str, Any]:
    """A design's settings in a form that JSON can hold, the same for equal designs."""
    settings = {f.name: getattr(design, f.name) for f in fields(design) if f.name != "_template"}
    counts = _counts(structure_of_design(design).layout)
    counts["shared"] = [list(entry) for entry in (counts["shared"] or {}).items()]
    return settings | counts | {"from_result": design._template is not None}
