"""The model's differential equations, stepped finely. It shares no formula with the closed forms."""

import numpy as np


def paths(processes, correlation, years, steps_a_year, count, seed=1):
    """Levels (processes x times x paths) of dX = -a X dt + sigma dz, and the Brownian motions, in antithetic pairs."""
    steps, dt = round(years * steps_a_year), 1 / steps_a_year
    normals = np.random.default_rng(seed).standard_normal((len(processes), steps, count // 2))
    mixing = np.linalg.cholesky(correlation.matrix([process.driver for process in processes]))
    moves = np.einsum("ij,jtp->itp", mixing, np.concatenate([normals, -normals], axis=2)) * np.sqrt(dt)
    sigma, a = (np.array([[process[field]] for process in processes]) for field in (1, 2))
    levels = np.zeros((len(processes), steps + 1, count))
    for step in range(steps):
        levels[:, step + 1] = (levels[:, step] * (1 - a * dt / 2) + sigma * moves[:, step]) / (1 + a * dt / 2)
    return levels, moves.sum(axis=1)


def integral(rates, dt):
    """Running totals of rates that hold through each step."""
    return np.concatenate([np.zeros((1, rates.shape[1])), np.cumsum(rates, axis=0) * dt])


def middles(levels):
    return (levels[..., 1:, :] + levels[..., :-1, :]) / 2


def fitted_discount(curve, rate_level, dt):
    """Pricing-measure discount factors: the drift is whatever makes the paths' mean meet today's curve."""
    raw = np.exp(-integral(middles(rate_level), dt))
    return raw * (curve.discount(np.arange(len(raw)) * dt) / raw.mean(axis=1))[:, None]


def policy_payments(policy, basis, death_shock, lapse_shock, discount, dt, pricing):
    """By path, the discounted maturity, surrender and death benefits and net premiums, up to the paths' end."""
    term = policy.term or basis.mortality.ages[-1] + 1 - policy.age
    steps = min(round(term / dt), len(discount) - 1)
    middle = (np.arange(steps) + 0.5) * dt
    ages, policy_years, annuity = policy.age + middle, policy.elapsed + middle, policy.kind == "annuity"
    q = 1 - (1 - basis.mortality.q[ages.astype(int)].to_numpy()) ** basis.mortality_multiple
    begun, ended = ages % 1 - dt / 2, np.minimum(ages % 1 + dt / 2, 1 - 1e-12)
    with np.errstate(divide="ignore"):
        death = np.where(q < 0.8, -np.log(1 - q), np.log((1 - q * begun) / (1 - q * ended)) / dt)
    lapse = np.array(basis.lapse)[np.minimum(policy_years.astype(int), len(basis.lapse) - 1)]
    death = death[:, None] + middles(death_shock)[:steps] + pricing * basis.death_premium
    lapse = (lapse[:, None] + middles(lapse_shock)[:steps] + pricing * basis.lapse_premium) * (not annuity)
    in_force = np.exp(-integral(death + lapse, dt))
    total = np.where(death + lapse == 0, 1, death + lapse)
    leaving = -np.diff(in_force, axis=0) * middles(discount)[:steps] / total

    if policy.surrender_values:
        surrender = np.interp(policy_years, np.arange(len(policy.surrender_values)), policy.surrender_values)
    else:
        top = 0 if policy.kind == "term" else policy.benefit
        surrender = np.interp(policy_years, [0, policy.elapsed + term], [policy.surrender_start, top])
    on_death = (policy.death_benefit or policy.benefit) * (middle < (policy.deferral if annuity else np.inf))

    times = np.arange(steps + 1) * dt
    dates = (times + policy.elapsed) * policy.frequency
    due, at_end = (np.abs(dates - dates.round()) < 1e-6) & (times > 0), times > term - 1e-6
    waiting = times < policy.deferral - 1e-6
    paying = due & ~at_end & (times + policy.elapsed < (policy.premium_years or np.inf) - 1e-6)
    paying &= waiting if annuity else not policy.single_premium
    if annuity:
        survival = policy.benefit / policy.frequency * due * (times > policy.deferral + 1e-6)
    else:
        survival = policy.benefit * at_end * policy.kind.startswith("endowment")
    alive = in_force * discount[: steps + 1]
    premiums = policy.premium / policy.frequency * paying
    parts = [survival @ alive, surrender @ (leaving * lapse), on_death @ (leaving * death), premiums @ alive]
    return policy.count * np.array(parts)


def pair_error(values):
    """The standard error of a mean over antithetic pairs."""
    pairs = np.mean(np.split(values, 2, axis=-1), axis=0)
    return pairs.std(axis=-1) / np.sqrt(pairs.shape[-1])
