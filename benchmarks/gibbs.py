"""The Gibbs sampler on Japanese males, 34 ages by 36 years, against its NumPy twin and JAGS."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

import xlmort as xm
from benchmarks.harness import Row, japan, scaling, speedup, timed
from tests.twins import gibbs as twin
from xlmort.models import mcmc

DRAWS, BURN_IN = 20_000, 5_000

JAGS_MODEL = """model {
  for (x in 1:ages) {
    alpha[x] ~ dnorm(0, 1 / alpha_variance)
    beta[x] ~ dnorm(1 / ages, 1 / beta_variance)
    for (t in 1:years) { y[x, t] ~ dnorm(alpha[x] + beta[x] * kappa[t], noise) }
  }
  kappa[1] ~ dnorm(kappa_mean, 1 / kappa_variance)
  for (t in 2:years) { kappa[t] ~ dnorm(kappa[t - 1] + drift, walk) }
  drift ~ dnorm(drift_mean, 1 / drift_variance)
  noise ~ dgamma(epsilon_shape, epsilon_scale)
  walk ~ dgamma(omega_shape, omega_scale)
}"""
MONITORED = ("alpha", "beta", "kappa", "drift", "noise", "walk")


def _dump(values: dict) -> str:
    def text(array: np.ndarray) -> str:
        numbers = f"c({', '.join(map(repr, array.ravel(order='F').tolist()))})"
        return f"structure({numbers}, .Dim = c{array.shape})" if array.ndim == 2 else numbers

    return "".join(f'"{name}" <- {text(np.asarray(value))}\n' for name, value in values.items())


def _jags(posterior: xm.Posterior, log_rates: np.ndarray) -> tuple[float, np.ndarray]:
    """JAGS's seconds, without compiling the model or writing the draws, and its draws. It starts at our means."""
    ages, years = log_rates.shape
    start = 'model in "model"\ndata in "data"\ncompile, nchains(1)\nparameters in "start"\ninitialize\n'
    monitors = "".join(f"monitor {name}\n" for name in MONITORED)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model").write_text(JAGS_MODEL)
        (folder / "data").write_text(_dump({"y": log_rates, "ages": ages, "years": years, **asdict(posterior.priors)}))
        means = {key: getattr(posterior, key) for key in MONITORED[:4]}
        (folder / "start").write_text(_dump(means) + '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n')

        def seconds(script: str) -> float:
            (folder / "script").write_text(script + "exit\n")
            return timed(lambda: subprocess.run(["jags", "script"], cwd=folder, capture_output=True, check=True), 1)[0]

        sampling = f"{start}update {BURN_IN}\n{monitors}update {DRAWS}\n"
        elapsed = seconds(sampling) - seconds(start)
        seconds(sampling + "coda *\n")
        order = [line.split()[0].split("[")[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
        values = pd.read_csv(folder / "CODAchain1.txt", sep=r"\s+", header=None)[1].to_numpy().reshape(-1, DRAWS).T
    draws = np.hstack([values[:, np.array(order) == key] for key in MONITORED])
    draws[:, -2:] **= -0.5
    return elapsed, twin.normalised(draws, ages)


def _agreeing(ours: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    peer = mcmc.summarise(draws[None], list(ours.index), 0.95)
    assert ((peer["mean"] - ours["mean"]).abs() < 0.2 * ours["sd"]).all()
    assert np.allclose(peer["sd"], ours["sd"], rtol=0.1)
    return peer


def run() -> Iterator[Row]:
    data = japan().select(ages=(65, 98), years=(1970, 2005))
    log_rates = np.log(data.rate_values)
    ours, posterior = timed(lambda: xm.fit_bayesian(data, DRAWS, BURN_IN), 9)
    summary = posterior.summary()
    peer, draws = timed(lambda: twin.sample(log_rates, posterior.priors, DRAWS + BURN_IN, 1), 2)
    _agreeing(summary, draws[BURN_IN:])
    yield speedup("25,000 Gibbs sweeps, 34 x 36", "NumPy twin", ours, peer, 40)
    if shutil.which("jags"):
        peer, draws = _jags(posterior, log_rates)
        each = ours / summary["effective_draws"].median(), peer / _agreeing(summary, draws)["effective_draws"].median()
        yield speedup("1,000 effective draws of the median parameter", "JAGS", 1000 * each[0], 1000 * each[1], 100)
    else:
        yield Row("1,000 effective draws of the median parameter", "JAGS", "", "not installed", "not measured")
    yield scaling("Gibbs sweeps", ours, timed(lambda: xm.fit_bayesian(data, 10 * DRAWS, 10 * BURN_IN), 3)[0])
