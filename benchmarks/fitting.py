"""Fits against R's gnm, and the bootstrap against cold fits, on Japanese males aged 20-100 in 1976-2015."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import xlmort as xm
from benchmarks.harness import Row, japan, scaling, speedup, timed
from xlmort.models import resample
from xlmort.models.resampling import draw_responses

TARGETS = {"M1": 1000, "LC2": 200, "M2": 200, "M3": 100, "M5*": 100, "M6*": 100, "M6**": 100}
REFITS = 5_000


def gnm(data: xm.MortalityData, models: list[str]) -> dict[str, tuple[float, float]]:
    """gnm's seconds and deviance for each model, on the cells that clip=3 leaves."""
    rows, columns = np.nonzero(xm.fit(data, clip=3).weights.to_numpy())
    cells = {"age": data.ages[rows], "year": data.years[columns]}
    cells |= {"deaths": data.death_values[rows, columns], "exposure": data.exposure_values[rows, columns]}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(cells).to_csv(path := Path(folder) / "cells.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path), *models]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    results = [line.split() for line in lines]
    assert all(converged == "TRUE" for *_, converged in results), results
    return {name: (float(seconds), float(deviance)) for name, seconds, deviance, _ in results}


def cold_deviance(data: xm.MortalityData, model: str) -> float:
    """What gnm also does: start from nothing, converge, and give the deviance."""
    fit = xm.fit(data, model, clip=3)
    assert fit.converged
    return fit.deviance


def against_gnm(data: xm.MortalityData) -> Iterator[Row]:
    if shutil.which("Rscript") is None:
        yield Row("Fits", "R's gnm", "", "", "skipped: needs R with gnm (Debian's r-cran-gnm)")
        return
    for name, (seconds, theirs) in gnm(data, [*TARGETS, "M1-eliminated"]).items():
        model = name.removesuffix("-eliminated")
        ours, deviance = timed(partial(cold_deviance, data, model), repeats=30)
        assert abs(deviance - theirs) < 0.01, (name, deviance, theirs)
        peer = "R's gnm" if name == model else "gnm with eliminate=age"
        yield speedup(f"{model} on Japan, 81 x 40, cold start", peer, ours, seconds, TARGETS.get(name))


def cold_refits(fit: xm.Fit) -> np.ndarray:
    """kappa from cold fits to resampled deaths, which are drawn by the bootstrap's own sampler."""
    data, kappas = fit.data, []
    for block in range(REFITS // 50):
        for deaths in draw_responses(fit, "semiparametric", 50, (2, 0, block)):
            drawn = xm.MortalityData.from_arrays(data.ages, data.years, deaths=deaths, exposures=data.exposure_values)
            kappas.append(xm.fit(drawn, "M1", clip=3).parameters.kappa[0])
    return np.array(kappas)


def warm_refits(fit: xm.Fit, threads: int, count: int = REFITS) -> np.ndarray:
    with xm.computing(threads=threads):
        return resample(fit, count, seed=1).parameters.kappa[:, 0]


def bootstrap(data: xm.MortalityData) -> Iterator[Row]:
    fit = xm.fit(data, "M1", clip=3)
    cold_time, cold = timed(partial(cold_refits, fit), repeats=2)
    one_time, one = timed(partial(warm_refits, fit, 1), repeats=3)
    two_time, two = timed(partial(warm_refits, fit, 2), repeats=3)
    assert np.array_equal(one, two) and one.shape == cold.shape
    assert (np.abs(one.mean(axis=0) - cold.mean(axis=0)) < 0.1 * cold.std(axis=0)).all()
    assert np.allclose(one.std(axis=0), cold.std(axis=0), rtol=0.07)
    work = f"{REFITS:,} bootstrap refits of M1"
    yield speedup(f"{work}, one thread", "as many cold fits, one thread", one_time, cold_time, 4)
    yield speedup(f"{work}, two threads", "as many cold fits, one thread", two_time, cold_time)
    yield speedup("Bootstrap, two threads", "one thread", two_time, one_time, 1.8)
    yield scaling("Bootstrap", two_time, timed(partial(warm_refits, fit, 2, 10 * REFITS), repeats=1)[0])


def simulated(ages: int, years: int) -> xm.MortalityData:
    """Poisson deaths from a Gompertz surface that improves faster at young ages."""
    generator, age = np.random.default_rng(1), np.linspace(0, 1, ages)[:, None]
    kappa = np.cumsum(generator.normal(-1 / years, 0.02, years))
    exposures = np.full((ages, years), 1e5)
    deaths = generator.poisson(exposures * np.exp(-7 + 6 * age + (1.5 - age) * kappa)).astype(float)
    return xm.MortalityData.from_arrays(
        np.arange(ages), 2020 - np.arange(years)[::-1], deaths=deaths, exposures=exposures
    )


def larger_fits() -> Iterator[Row]:
    small, large = simulated(81, 40), simulated(120, 270)
    times = [timed(partial(cold_deviance, data, "M1"), repeats=30)[0] for data in (small, large)]
    yield scaling("M1 fit (81 x 40, then 120 x 270)", *times)


def run() -> Iterator[Row]:
    data = japan().select(ages=(20, 100), years=(1976, 2015))
    yield from against_gnm(data)
    yield from bootstrap(data)
    yield from larger_fits()
