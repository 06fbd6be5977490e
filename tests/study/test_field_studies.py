"""Scenarios, sweeps, result files and resuming, for agents that change a field."""

import pytest
import xarray

import fpaap as fp
from fpaap.pde.fields import answers
from fpaap.study import scenariofile, sweeps

SCENARIO = '''
[model]
agent = "run-and-tumble"
W = 0
signal = "log(1 + c)"
field = """
dc/dt = laplacian(c) - k*rho*c
c(0) = 3
"""
k = 1
x_min = 0
x_max = 10
start_x = 2

[question]
ask = "density"
time = 1
rung = "keller-segel"
level = 3
tolerance = 0.05

[sweep]
k = [0, 1, 2]
'''


def test_an_interrupted_sweep_resumes_and_its_file_holds_the_field(tmp_path, cli, monkeypatch):
    (scenario := tmp_path / "study.toml").write_text(SCENARIO)
    out, honest, asked = tmp_path / "out.nc", answers.density, []
    expected = sweeps.execute(scenariofile.loads(SCENARIO)[""])

    def interrupted(habitat, *arguments, **options):
        asked.append(habitat.dynamics.numbers["k"])
        if len(asked) == 3:
            raise KeyboardInterrupt
        return honest(habitat, *arguments, **options)

    monkeypatch.setattr(answers, "density", interrupted)
    monkeypatch.setenv("FPAAP_THREADS", "1")  # on more, the points start in any order
    assert cli("run", scenario, "--out", out)[0] == 130
    assert cli("run", scenario, "--out", out)[0] == 0
    assert asked == [0, 1, 2, 2]
    xarray.testing.assert_identical(found := fp.load(out), expected)
    assert found["c"].dims == found["c_error"].dims == ("k", "time", "x")
    assert found["total_c"][0] == pytest.approx(30) and (found["total_c"].diff("k") < 0).all()
    assert len(fp.draw(found.sel(k=1)).figure.axes) == 4
    assert cli("export", out, "--out", tmp_path / "out.csv")[0] == 0


def test_a_sweep_over_fields_with_other_names_keeps_each():
    model, options = scenariofile.loads(SCENARIO)[""].point(0)
    texts = ["dc/dt = -k*rho*c; c(0) = 1", "dc/dt = k; dp/dt = rho"]
    found = fp.sweep(model, "density", field=texts, **options)
    assert found["total_p"][1] == pytest.approx(1) and found["p"][0].isnull().all()
