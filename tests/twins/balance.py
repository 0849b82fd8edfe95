"""The balance sheet kernel in plain NumPy: the same program, by matrix products on blocks of scenarios."""

import numpy as np

BLOCK = 2048


def evaluator(program, readout):
    """A function from normals and uniforms (rows x scenarios) to the readout's outputs."""
    root, exponents, slopes = program.root.toarray(), program.exponents.toarray(), program.slopes.toarray()
    sums = readout.sums.toarray()
    gather = (readout.output == np.arange(readout.outputs)[:, None]).astype(float)
    risky = program.issuer >= 0
    issuer, survival, scale = program.issuer[risky], program.survival[risky], program.scale[risky, None]

    def evaluate(normals, uniforms):
        draws = np.vstack([np.ones(normals.shape[1]), normals])
        shocks = np.vstack([draws, root @ draws[: root.shape[1]]])
        terms = np.exp(exponents @ shocks)
        gates = np.empty((len(risky), normals.shape[1]))
        gates[~risky] = slopes[~risky] @ shocks
        gates[risky] = uniforms[issuer] >= scale * (1 - terms[survival])
        return gather @ (gates[readout.gate] * (sums @ terms))

    return evaluate


def simulate(program, readout, paths, seed):
    evaluate, rng = evaluator(program, readout), np.random.default_rng(seed)
    sizes = [min(BLOCK, paths - start) for start in range(0, paths, BLOCK)]
    return np.hstack(
        [evaluate(rng.standard_normal((program.normals, n)), rng.random((program.issuers, n))) for n in sizes]
    )
