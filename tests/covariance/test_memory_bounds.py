"""Each job stays within the memory that it is allowed, or is refused."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import fastmldfm as fm
from fastmldfm.covariance import definite
from panels import chained_noise

MOST_TRIES = 5


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_bounded(job, monkeypatch):
    """A job may also use less when it is given less, so the allowance falls until it is refused."""
    job()  # Loads the kernels.
    allowed = peak_bytes(job)
    for _ in range(MOST_TRIES):
        monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", str(allowed / 2**30))
        try:
            taken = peak_bytes(job)
        except fm.InputError as error:
            assert "memory" in str(error)
            return
        assert taken < 0.99 * allowed
        allowed = taken
    pytest.fail("never refused")


def random_links(size, n_links):
    i, j = np.random.default_rng(0).integers(0, size, (2, n_links))
    links = sparse.csc_matrix((np.full(n_links, 0.01), (i, j)), (size, size))
    return sparse.csc_matrix(links + links.T + sparse.identity(size))


@pytest.mark.parametrize(
    ("n_periods", "n_series", "n_groups"),
    [(100, 2000, 10), (12, 4000, 1), (1500, 40, 1), (20, 500, 100), (300, 300, 1)],
)
def test_the_estimate_of_returns(market, monkeypatch, n_periods, n_series, n_groups):
    frame, groups, _ = market(n_periods, n_series, n_groups)
    frame.iloc[:4, ::3] = frame["s9"] = np.nan
    frame["s1"] = frame["s2"]
    assert_bounded(lambda: fm.asset_covariance(frame, groups), monkeypatch)


@pytest.mark.parametrize("member", ["to_dense", "sqrt", "logdet", "noise"])
@pytest.mark.parametrize(("n_periods", "n_groups"), [(40, 2), (200, 8), (None, 4)])
def test_the_members_of_an_operator(market, monkeypatch, member, n_periods, n_groups):
    frame, groups, _ = market(n_periods or 60, 600, n_groups)
    if n_periods:
        parts = fm.asset_covariance(frame, groups).to_dataset()
    else:
        parts = fm.factor_covariance(fm.fit(frame, groups), threshold=0.7).to_dataset()
    fresh = [fm.FactorCovariance(parts) for _ in range(2 + MOST_TRIES)]

    def job():
        found = getattr(fresh.pop(), member)
        return found() if callable(found) else found

    assert_bounded(job, monkeypatch)


@pytest.mark.parametrize(("shape", "delta"), [((30, 1500), 0.0), ((400, 900), 3.0)])
def test_thresholding(monkeypatch, shape, delta):
    x = chained_noise(*shape, missing=0.1)
    assert_bounded(lambda: fm.threshold_covariance(x, threshold=delta, rule="scad"), monkeypatch)


@pytest.mark.parametrize("n_links", [300, 900, 3000])
def test_the_fill_is_counted_before_it_happens(n_links):
    matrix = random_links(600, n_links)
    lower = definite.factorise(matrix).L
    assert definite._count_fill(matrix, 1e9) == np.count_nonzero(lower.data) - 600


def test_a_long_band_is_not_mistaken_for_a_dense_block(monkeypatch):
    monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", "0.1")
    band = sparse.diags([0.1, 0.1, 1.0, 0.1, 0.1], range(-2, 3), (20_000, 20_000))
    assert definite.factorise(band).L.nnz < 80_000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_superlu_stays_within_its_estimate(monkeypatch, tmp_path):
    """It allocates where Python cannot see, so a fresh process measures its peak."""
    sparse.save_npz(tmp_path / "links.npz", matrix := random_links(4000, 14_000))
    code = """if True:
        import sys, scipy.sparse
        from fastmldfm.covariance.definite import factorise
        def kib(name):
            return int(open("/proc/self/status").read().split(name + ":")[1].split()[0])
        matrix, before = scipy.sparse.load_npz(sys.argv[1]), kib("VmRSS")
        factorise(matrix).U.diagonal()
        print(kib("VmHWM") - before)"""
    taken = int(subprocess.check_output([sys.executable, "-c", code, tmp_path / "links.npz"]))
    assert taken > 20_000
    monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", str(taken / 2**20))
    with pytest.raises(fm.InputError, match="fills in"):
        definite.factorise(matrix)
