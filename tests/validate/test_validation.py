import json
from dataclasses import replace
from importlib import import_module

import pytest

from fpaap.core.result import Result
from fpaap.validate import agreement, claims, suite
from fpaap.validate.checks import Solvers

SOLVERS = {
    "theory": "fpaap.theory.prediction",
    "pde": "fpaap.pde.drift.finite_volumes",
    "spectral": "fpaap.pde.drift.spectral",
    "particles": "fpaap.particles.drift",
}


def test_validation_passes_and_writes_its_report(cli, tmp_path):
    code, out, err = cli("validate", "--out", tmp_path, "--json")
    outcome = json.loads(out)
    assert code == 0 and outcome["passed"] and "drift by every method" in err
    assert outcome == json.loads((tmp_path / "report.json").read_text())
    assert {check["status"] for check in outcome["checks"]} == {"pass", "outside-range"}
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == 2 and "://" not in page


@pytest.mark.parametrize("factor", [0.98, 1.02])
@pytest.mark.parametrize("method", SOLVERS)
def test_validation_fails_when_one_method_is_two_percent_wrong(
    method, factor, monkeypatch, cli, tmp_path
):
    module = import_module(SOLVERS[method])
    honest, jobs = module.drift, suite._jobs

    def wrong(*arguments, **options):
        result = honest(*arguments, **options)
        return replace(result, value=factor * result.value)

    monkeypatch.setattr(module, "drift", wrong)
    # The run's first case is enough, and any failure in it fails the whole.
    monkeypatch.setattr(suite, "_jobs", lambda full: jobs(full)[:1])
    code, out, _ = cli("validate", "--out", tmp_path)
    blamed = {m for m in SOLVERS if f": {m} gives" in out}
    assert code == 1 and blamed == ({method} if method != "spectral" else set(SOLVERS) - {method})


def test_no_number_depends_on_the_threads(monkeypatch):
    jobs = suite._jobs
    monkeypatch.setattr(suite, "_jobs", lambda full: jobs(full)[:1] * 2)
    runs = []
    for threads in "12":
        monkeypatch.setenv("FPAAP_THREADS", threads)
        runs.append(suite.run().checks)
    first, second = (check.value for check in runs[0] if check.method == "particles")
    assert runs[0] == runs[1] and first != second


def test_the_dense_run_includes_the_quick_runs_kinds_of_case():
    assert {frozenset(case) for case in agreement.cases(False)} == {
        frozenset(c) for c in agreement.cases(True)
    }


def test_the_claims_about_loud_noise_and_the_floor():
    verdicts = [claim.verdict for claim in claims.laws(Solvers(0))]
    assert verdicts == [
        claims.CONDITIONAL,
        claims.CONDITIONAL,
        claims.HOLDS,
        claims.FAILS,
        claims.CONDITIONAL,
    ]


OWN = ("--set", "equations=dM/dt = delta; D_r = k*exp(-delta)", "--set", "k=2", "--set", "m_c=0.1")


def test_a_users_own_model_is_validated(cli, tmp_path):
    code, out, _ = cli("validate", *OWN, "--out", tmp_path, "--json")
    passed = {(c["group"], c["method"]) for c in json.loads(out)["checks"] if c["status"] == "pass"}
    assert code == 0 and (tmp_path / "report.html").exists()
    assert passed == {(q, m) for q in ("drift", "diffusivity") for m in set(SOLVERS) - {"spectral"}}


def test_a_wrong_method_fails_on_a_users_own_model(cli, tmp_path, monkeypatch):
    module = import_module(SOLVERS["pde"])
    honest = module.diffusivity
    monkeypatch.setattr(module, "diffusivity", lambda *a, **k: replace(honest(*a, **k), value=0.2))
    code, out, _ = cli("validate", *OWN, "--out", tmp_path)
    assert code == 1 and "fail: diffusivity" in out


def test_a_users_landscape_is_validated(cli, tmp_path):
    scenario = tmp_path / "own.toml"
    scenario.write_text(
        'format = 1\n[model]\nagent = "constant"\nW = "1 + tanh(x)^2"\n'
        '[question]\nask = "passage"\ntarget = { x = 3 }\ntime = 10\n'
    )
    code, out, _ = cli("validate", scenario, "--out", tmp_path)
    assert code == 0 and "1 checks pass" in out


def test_a_users_field_is_held_against_particles(cli, tmp_path, monkeypatch):
    """A stand-in for them, which is far off, saves compiling a kernel."""
    wrong = Result(quantity="mean x", method="particles", value=5.0, error=0.01)
    monkeypatch.setattr("fpaap.particles.fields.answers.answer", lambda *_, **__: wrong)
    scenario = tmp_path / "own.toml"
    scenario.write_text(
        '[model]\nagent = "run-and-tumble"\nW = 0\nsignal = "log(1 + c)"\nx_min = -2\nx_max = 8\n'
        'field = "dc/dt = laplacian(c) - rho*c; c(0) = 3"\nstart_width = 2\n'
        '[question]\nask = "density"\ntime = 2\ntolerance = 0.05\n'
    )
    code, out, _ = cli("validate", scenario, "--out", tmp_path)
    assert code == 1 and "fail: density" in out


def test_a_faulty_model_is_bad_input_and_not_a_failed_check(cli, tmp_path):
    code, _, err = cli("validate", "--set", "equations=dM/dt = delta; D_r = -1", "--out", tmp_path)
    assert code == 2 and "'D_r = -1'" in err
