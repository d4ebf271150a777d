"""A damaged result is refused, one changed on purpose opens, and a failed save leaves nothing."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import netCDF4
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmldfm as fm

SEALED = Path(__file__).parents[1] / "data" / "format_1_checksum" / "fit.nc"
WHOLE = SEALED.read_bytes()


def test_a_file_with_a_checksum_opens_whole():
    plain = fm.load(SEALED.parents[1] / "format_1" / "fit.nc")
    assert fm.load(SEALED).identical(plain)


def test_the_last_line_is_the_sha256_of_the_rest(fitted, tmp_path):
    fm.save(fitted, tmp_path / "r.nc")
    content = (tmp_path / "r.nc").read_bytes()
    digest = hashlib.sha256(content[:-83]).hexdigest()
    assert content[-83:] == f"\nfastmldfm sha256 {digest}\n".encode()


@settings(max_examples=200)
@given(
    st.integers(0, len(WHOLE) - 1)
    | st.integers(0, 60)
    | st.integers(len(WHOLE) - 300, len(WHOLE) - 1),
    st.sampled_from([1, 8, 256, 10**6]),
    st.sampled_from([lambda x: 0, lambda x: 255, lambda x: x ^ 1]),
)
def test_damage_anywhere_is_refused(tmp_path_factory, start, length, spoil):
    content = bytearray(WHOLE)
    content[start : start + length] = bytes(map(spoil, content[start : start + length]))
    (path := tmp_path_factory.getbasetemp() / "damaged.nc").write_bytes(content)
    if content != WHOLE:
        with pytest.raises(fm.InputError, match="damaged"):
            fm.load(path)


@pytest.mark.parametrize("lost", [1, 70, 82, 84, 5000])
def test_a_cut_is_refused(tmp_path, lost):
    (tmp_path / "r.nc").write_bytes(WHOLE[:-lost])
    with pytest.raises(fm.InputError, match="truncated"):
        fm.load(tmp_path / "r.nc")


def test_a_file_that_another_program_changed_still_opens(fitted, tmp_path):
    fm.save(fitted, path := tmp_path / "r.nc")
    with xr.open_dataset(path) as plain:
        plain.isel(time=slice(5)).to_netcdf(tmp_path / "part.nc")
    assert fm.load(tmp_path / "part.nc").identical(fitted.isel(time=slice(5)))
    for change in (lambda x: x.setncattr("mine", "a"), lambda x: x["rss"].assignValue(1.0)):
        fm.save(fitted, path)
        with netCDF4.Dataset(path, "a") as file:
            change(file)
        assert not fm.load(path).identical(fitted)


def test_other_programs_notice_damaged_numbers(fitted, tmp_path):
    fm.save(fitted, path := tmp_path / "r.nc")
    path.write_bytes(path.read_bytes().replace(fitted.factors.values[3, 0].tobytes(), bytes(8)))
    with xr.open_dataset(path) as plain, pytest.raises(RuntimeError):
        plain.factors.load()


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="lists open files")
def test_a_failed_save_holds_no_space_and_the_next_one_works(tmp_path):
    script = """
import gc, os, resource, numpy, pytest, xarray, fastmldfm as fm
data = xarray.Dataset({"x": ("t", numpy.ones(100_000)), "y": ("t", numpy.ones(100_000))})
_, most = resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (0, 200_000, 1_600_100, 1_605_000):  # The last two hold the numbers, but not the rest.
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
    with pytest.raises(OSError, match="Could not write r.nc"):
        fm.save(data, "r.nc")
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    gc.collect()
    links = [x.path for x in os.scandir("/proc/self/fd")]
    held = [x for x in links if os.path.exists(x) and os.getcwd() in os.readlink(x)]
    assert not os.listdir() and not sum(os.stat(x).st_blocks for x in held), room
fm.save(data, "r.nc")
assert fm.load("r.nc").equals(data)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
