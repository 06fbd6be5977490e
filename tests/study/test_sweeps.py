import csv
import errno
import io
import shutil

import numpy as np
import pytest
import xarray
from support import DATA, model

import fpaap as fp
from fpaap.study import resultfile


def test_a_sweep_is_its_points():
    found = fp.sweep(
        model(alpha=0.9), W=np.array([0, 1, 3]), agent=["adaptive", "constant"], m_c=0.1
    )
    assert found.value.dims == ("W", "agent")
    point = fp.drift(model(alpha=0.9, W=3, m_c=0.1))
    assert (found.value.sel(W=3, agent="adaptive"), found.error[2, 0]) == (point.value, point.error)


def test_a_point_can_be_repeated_alone_from_its_recorded_seed():
    found = fp.sweep(fp.Model(), method="particles", W=[1, 2], rtol=0.02, seed=4)
    assert found.seed[0] != found.seed[1]
    assert (
        fp.drift(model(W=2), "particles", rtol=0.02, seed=int(found.seed[1])).value
        == found.value[1]
    )


def test_a_failed_point_is_recorded_and_the_rest_go_on():
    with pytest.warns(fp.AccuracyWarning, match="2 of 4 points failed"):
        found = fp.sweep(fp.Model(), tau_M=[1, -1], policy=["paper", "a*exp(-delta)"], a=2)
    assert np.isfinite(found.value[0]).all() and np.isnan(found.value[1]).all()
    assert "tau_M" in found.failure[1, 0].item()


@pytest.mark.parametrize(
    ("values", "message"),
    [({"w": [1, 2]}, "'W'"), ({"W": [1], "v0": -1}, "v0"), ({"W": ["x", "y"]}, "W varies")],
)
def test_a_mistake_that_every_point_shares_is_one_error(values, message, tmp_path):
    with pytest.raises(fp.InputError, match=message):
        fp.sweep(fp.Model(), out=tmp_path / "result.nc", **values)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("ask", "values"),
    [
        ("drift", {"method": "pde"}),
        (
            "drift",
            {"method": ["theory", "spectral"], "W": [1, 50], "agent": "constant", "tau_s": [0, 3]},
        ),
        ("passage", {"target": fp.Line(2), "target_x": [1, 2], "time": [3, 4], "rung": "local"}),
        ("density", {"time": 3, "bins": [5, 8], "method": "particles", "particles": 200}),
        ("trajectories", {"time": 1, "samples": 5, "V": [0, 1], "agent": "constant"}),
        (
            "population",
            {"time": 0.1, "particles": [10, 20], "region": fp.Band(0, 1), "W": "1 + x^2/100"},
        ),
    ],
)
def test_results_open_whole_rerun_from_themselves_and_draw(ask, values, tmp_path, cli):
    found = fp.sweep(fp.Model(), ask, out=(path := tmp_path / "result.nc"), **values)
    xarray.testing.assert_identical(fp.load(path), found)
    xarray.testing.assert_identical(fp.run(path), found)
    assert [file.name for file in tmp_path.iterdir()] == ["result.nc"]
    assert cli("plot", path)[0] == cli("export", path)[0] == 0
    assert len(path.with_suffix(".csv").read_text().splitlines()) > found.value.size


def test_files_of_format_1_still_open():
    stored = fp.load(DATA / "format1.nc")
    assert stored.attrs["format"] == 1 and "tau_M" in stored.failure.sel(tau_M=-1).values[0, 0]
    for source in ("format1.nc", "format1.toml"):
        again = fp.run(DATA / source)
        assert set(stored.data_vars) <= set(again.data_vars)
        xarray.testing.assert_allclose(again.value, stored.value, rtol=1e-7)


def test_a_result_is_never_overwritten_unasked(tmp_path):
    (path := tmp_path / "result.nc").write_text("precious")
    with pytest.raises(fp.InputError, match="already exists"):
        fp.sweep(fp.Model(), out=path)
    assert path.read_text() == "precious"
    fp.sweep(fp.Model(), out=path, overwrite=True)
    assert fp.load(path).value > 0


def test_an_unwritable_path_and_a_full_disk_are_found_first(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(fp.InputError, match="cannot be written"):
        fp.sweep(fp.Model(), out=tmp_path / "file" / "result.nc")
    usage = shutil.disk_usage(tmp_path)._replace(free=10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(fp.InputError, match="disk is full"):
        fp.sweep(fp.Model(), out=tmp_path / "result.nc")


def test_a_write_that_fails_loses_neither_the_old_file_nor_the_work(tmp_path, monkeypatch, capsys):
    def fill(_, path, **__):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "result.nc").write_text("old")
    with monkeypatch.context() as patch, pytest.raises(fp.InputError, match="No space"):
        patch.setattr(xarray.Dataset, "to_netcdf", fill)
        fp.sweep(fp.Model(), out=path, overwrite=True, W=[1, 2])
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 2
    with pytest.raises(fp.InputError, match="different scenario"):
        fp.sweep(fp.Model(), out=path, overwrite=True, W=[1, 3])
    fp.sweep(fp.Model(), out=path, overwrite=True, W=[1, 2])
    assert "Resuming" in capsys.readouterr().err


def test_exports_keep_text_as_text(tmp_path, cli):
    hostile = "=1+1<script>$^$"
    found = fp.sweep(fp.Model(), signal=["-0.3*x", hostile], out=(path := tmp_path / "result.nc"))
    rows = list(csv.DictReader(io.StringIO(resultfile.as_csv(found).lstrip("\ufeff"))))
    assert [row["signal"] for row in rows] == ["'-0.3*x", f"'{hostile}"]
    assert float(rows[0]["value"]) == found.value[0] < 0
    assert cli("export", path, "--out", page := tmp_path / "page.html")[0] == 0
    assert "<script>" not in page.read_text() and "&lt;script&gt;" in page.read_text()


def test_foreign_files_are_refused(tmp_path):
    xarray.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "cut.nc").write_bytes((DATA / "format1.nc").read_bytes()[:500])
    for name, message in (
        ("other.nc", "no scenario"),
        ("cut.nc", "damaged"),
        ("absent.nc", "cannot be read"),
    ):
        with pytest.raises(fp.InputError, match=message):
            fp.load(tmp_path / name)
