"""The public ``monte_carlo``: plan a run, resume it, and summarise it."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import ConvergenceWarning, InputError, one_of, warn, whole_number
from fastmldfm.core.memory import require_memory
from fastmldfm.core.progress import progress_bar
from fastmldfm.core.schedule import spread
from fastmldfm.core.version import VERSION
from fastmldfm.estimation.whole_fit import MAX_ITER
from fastmldfm.inference.methods import METHODS, Options, mse_bytes
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas, thread_budget
from fastmldfm.simulation.design import Design, describe
from fastmldfm.simulation.process import draw_truth
from fastmldfm.simulation.replication import Plan, mean_where, run_chunk
from fastmldfm.simulation.store import FolderStore, MemoryStore

_CHUNK_CELLS, _LARGEST_CHUNK = 3_000_000, 25
_BLOCK = 64


@single_threaded_blas()
def monte_carlo(
    design: Design,
    replications: int,
    *,
    seed: int = 0,
    methods: str | Sequence[str] = METHODS,
    level: float = 0.95,
    threshold: str | float = "adaptive",
    n_subsamples: int = 100,
    fraction: float = 0.95,
    center: bool = False,
    scale: bool = False,
    max_iter: int = MAX_ITER,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit many panels from one design, and compare each method's MSE with the true errors.

    Parameters
    ----------
    design : Design
    replications : int
        At least two. Only the noise differs between them.
    seed : int
        Fixes every bit of the result, whatever the threads, chunks, cluster or interruptions.
    methods : str or sequence of str
        Which of :func:`infer`'s methods to score; all five by default.
    level, threshold, n_subsamples, fraction
        As for :func:`infer`.
    center, scale, max_iter
        As for :func:`fit`, except that by default panels are neither centred nor scaled.
    store : path, optional
        A folder for finished chunks. The same call with the same folder carries on from them.
    client : dask.distributed.Client, optional
        Run the chunks on this cluster instead of on local threads.
    chunk_size : int, optional
        Replications in a chunk.
    progress : bool
        Show a bar, if standard error is a terminal.

    Returns
    -------
    xarray.Dataset
        ``factors(replication, time, factor)``, aligned with ``true_factors`` by a rotation within
        each node; ``empirical_mse``, ``empirical_covariance``, ``squared_bias`` and
        ``asymptotic_mse``; by ``estimator``, ``estimated_mse``, ``coverage``, ``joint_coverage``
        and ``band_width``; Monte Carlo standard errors, ending in ``_se``; and ``converged``.
        ``coverage_by_period`` and ``joint_coverage_by_period`` go with ``volatility(time)``.
        Replications that did not converge are counted and kept.

    Notes
    -----
    The empirical MSE is the mean of :math:`(\\hat F_t - F_t)(\\hat F_t - F_t)'` over replications
    and time, and the asymptotic one is :math:`W' \\Sigma W` at the true parameters, as in section
    4 of Bellocca, Garrón, Rodríguez-Caballero and Ruiz.
    """
    replications, seed = whole_number(replications, "replications", 2), whole_number(seed, "seed")
    names = [methods] if isinstance(methods, str) else methods
    if not (chosen := tuple(dict.fromkeys(one_of(m, "Each method", METHODS) for m in names))):
        raise InputError("methods is empty. Name at least one, such as 'hr'.")
    options = Options.checked(level, threshold, n_subsamples, fraction)
    fitting: dict[str, Any] = {
        "center": bool(center),
        "scale": bool(scale),
        "max_iter": whole_number(max_iter, "max_iter", 1),
    }
    plan = Plan(draw_truth(design, seed), seed, chosen, options, **fitting)
    (n_series, r), n_periods = plan.truth.loadings.shape, design.n_periods
    working = max(mse_bytes(method, n_periods, n_series, r) for method in chosen)
    working += 8.0 * n_periods * (4 * n_series + 30 * r)
    require_memory(
        replications * plan.record.itemsize * 2.0 + (client is None) * thread_budget() * working,
        f"A run of {replications:,} replications",
        "Use fewer replications, periods or factors.",
    )
    if chunk_size is None:
        chunk_size = min(
            _CHUNK_CELLS // (sum(design.group_sizes) * design.n_periods) + 1, _LARGEST_CHUNK
        )
    chunk_size = whole_number(chunk_size, "chunk_size", 1)
    run = {
        "replications": replications,
        "seed": seed,
        "methods": chosen,
        **asdict(options),
        **fitting,
    }
    identity = describe(design) | run | {"version": VERSION, "template": _fingerprint(design)}
    kept = MemoryStore() if store is None else FolderStore(store, identity)
    done = np.zeros(replications, bool)
    for span in kept.spans():
        done[span.start : span.stop] = True
    spans = _spans_to_do(done, chunk_size)
    finished = spread(run_chunk, plan, spans, client)
    with (
        closing(finished),
        progress_bar("Replications", replications, int(done.sum()), progress) as advance,
    ):
        for span, records in finished:
            kept.write(span, records)
            advance(len(span))
    fields = _gather(kept.chunks(), plan, replications)
    return _dataset(plan, fields, {"design": describe(design), "monte_carlo": run})


def _fingerprint(design: Design) -> str | None:
    """Tells apart designs taken from different fits of the same shape."""
    if (template := design._template) is None:
        return None
    parts = [template.factors, template.loadings, template.variances]
    optional = [x for x in (template.gaps, template.volatility) if x is not None]
    return hashlib.sha256(b"".join(x.tobytes() for x in parts + optional)).hexdigest()


def _spans_to_do(done: Array, chunk_size: int) -> Iterator[range]:
    edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        for first in range(start, stop, chunk_size):
            yield range(first, min(first + chunk_size, stop))


def _gather(
    chunks: Iterator[tuple[range, Array]], plan: Plan, replications: int
) -> dict[str, Array]:
    template, filled = np.zeros(0, plan.record), np.zeros(replications, bool)
    names = template.dtype.names or ()
    fields = {x: np.empty((replications, *template[x].shape[1:]), template[x].dtype) for x in names}
    for span, records in chunks:
        filled[span.start : span.stop] = True
        for name, field in fields.items():
            field[span.start : span.stop] = records[name]
    if not filled.all():
        raise InputError("Chunks left the store during the run. Run it again to replace them.")
    return fields


def _dataset(plan: Plan, fields: dict[str, Array], steps: dict[str, Any]) -> xr.Dataset:
    truth, factors = plan.truth, fields["factors"]
    values = {name: fields.pop(name) for name in ("factors", "converged", "n_unconverged_refits")}
    inside = fields.pop("inside")
    n_scored = (inside >= 0).sum(0)
    shares = (inside > 0).sum(0) / np.where(n_scored > 0, n_scored, np.nan)
    values["coverage_by_period"], values["joint_coverage_by_period"] = (
        shares[..., :-1],
        shares[..., -1],
    )
    for name, field in fields.items():
        finite = np.isfinite(field)
        values[name] = mean = mean_where(field, finite)
        values[f"{name}_se"] = np.sqrt(
            mean_where((field - mean) ** 2, finite) / np.maximum(finite.sum(0) - 1, 1)
        )
    sums, counts = np.zeros((2, *factors.shape[1:]))
    for first in range(0, len(factors), _BLOCK):
        sums += np.nansum(factors[first : first + _BLOCK], 0)
        counts += np.isfinite(factors[first : first + _BLOCK]).sum(0)
    bias, seen = sums / np.maximum(counts, 1) - truth.factors.T, counts > 0
    values["squared_bias"] = mean_where(
        bias[:, :, None] * bias[:, None], seen[:, :, None] & seen[:, None]
    )
    values["empirical_covariance"] = values["empirical_mse"] - values["squared_bias"]
    values |= truth.variables() | {"asymptotic_mse": truth.asymptotic_mse}
    notes, n_fits, n_refits = [], (~values["converged"]).sum(), values["n_unconverged_refits"].sum()
    if n_fits or n_refits:
        message = f"{n_fits:,} of {len(factors):,} fits and {n_refits:,} refits did not converge."
        notes.append(warn(f"{message} They are kept in every average.", ConvergenceWarning))
    coords = {"replication": np.arange(len(factors)), "estimator": schema.labels(plan.methods)}
    return schema.new_dataset(
        "monte_carlo", values, coords | truth.coords(square=True), steps, {"monte_carlo": notes}
    )
