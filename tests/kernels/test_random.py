import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xlmort._ext import random

pytestmark = pytest.mark.kernel

LEAST_P = 1e-4


def normals(count, seed=1, stream=0, block=0, block_size=256):
    out = np.empty(count)
    random.fill_normals(out, seed, stream, block, block_size)
    return out


def exp(values):
    values = np.array(values, dtype=float)
    random.fill_exp(values, values)
    return values


@pytest.fixture(scope="module")
def many():
    return normals(20_000_000)


def test_normals_fill_fine_bins_evenly(many):
    counts, _ = np.histogram(many, np.linspace(-4, 4, 4001))
    expected = np.diff(stats.norm.cdf(np.linspace(-4, 4, 4001)))
    assert stats.chisquare(counts, expected * counts.sum() / expected.sum()).pvalue > LEAST_P


@pytest.mark.parametrize("limit", [2.0, 3.0, 3.7, 4.04, 4.5, 5.0])
@pytest.mark.parametrize("side", [-1, 1])
def test_each_tail_has_its_share(many, limit, side):
    assert stats.binomtest(int((side * many > limit).sum()), len(many), stats.norm.sf(limit)).pvalue > LEAST_P


def test_the_far_tail_has_the_normal_shape(many):
    far = np.abs(many[np.abs(many) > 4.04])
    assert stats.kstest(far, stats.truncnorm(4.04, np.inf).cdf).pvalue > LEAST_P


@pytest.mark.parametrize("lag", [1, 2, 3, 4, 8, 255, 256, 257])
def test_no_correlation_between_lanes_or_blocks(many, lag):
    sample = many[:4_000_000]
    for series in (sample, (sample**2 - 1) / 2**0.5):
        assert abs(series[lag:] @ series[:-lag]) / len(series) ** 0.5 < 4.5


@pytest.mark.parametrize("key", ["seed", "stream", "block"])
def test_neighbouring_streams_are_independent(key):
    rows = np.array([normals(4096, **{key: value}, block_size=4096) for value in range(300)])
    scores = np.corrcoef(rows)[np.triu_indices(300, 1)] * 4096**0.5
    assert stats.kstest(scores, "norm").pvalue > LEAST_P
    assert np.abs(scores).max() < 5.5


def test_the_first_values_of_fresh_streams_are_normal():
    assert stats.kstest(normals(200_000, block_size=1), "norm").pvalue > LEAST_P


def test_seed_stream_and_block_do_not_stand_in_for_each_other():
    keys = [(a, b, c) for a in range(8) for b in range(8) for c in range(8)]
    assert len({normals(1, *key)[0] for key in keys}) == len(keys)


@given(st.integers(1, 3000), st.integers(0, 2**53))
def test_a_short_fill_is_the_start_of_a_long_one(count, seed):
    assert np.array_equal(normals(count, seed, block_size=5000), normals(5000, seed, block_size=5000)[:count])


@pytest.mark.parametrize("shape", [1.0, 2.1, 19.6, 614.1])
def test_gamma_variates(shape):
    out = np.empty(200_000)
    random.fill_gammas(out, 1, shape)
    assert stats.kstest(out, stats.gamma(shape).cdf).pvalue > LEAST_P


def test_exp_is_good_to_the_last_two_places():
    x = np.concatenate([np.linspace(-708, 709, 200_001), np.linspace(-1, 1, 200_002)])
    assert np.abs(exp(x) / np.exp(x) - 1).max() < 5e-16


def test_exp_keeps_nan_and_does_not_wrap_around():
    nan, low, high, one = exp([np.nan, -np.inf, 1e9, 0] * 3)[[0, 5, 6, 11]]
    assert np.isnan(nan)
    assert 0 <= low < 1e-300
    assert high > 1e300
    assert one == 1


def test_the_portable_path_gives_the_same_numbers(tmp_path):
    script = (
        "import sys, numpy as np; from xlmort._ext import random; assert not random.vectorised();"
        "z = np.empty(100_003); random.fill_normals(z, 1, 0, 0, 1001); e = z.copy(); random.fill_exp(e, z);"
        "np.save(sys.argv[1], [z, e])"
    )
    file = tmp_path / "portable.npy"
    subprocess.run([sys.executable, "-c", script, file], env={**os.environ, "XLMORT_PORTABLE": "1"}, check=True)
    z, e = np.load(file)
    assert np.array_equal(z, normals(100_003, block_size=1001))
    np.testing.assert_allclose(exp(z), e, rtol=5e-16)
