"""Lee-Carter by NumPy's SVD."""

import numpy as np


def lee_carter(linked, components):
    alpha = linked.mean(axis=1)
    left, values, right = np.linalg.svd(linked - alpha[:, None], full_matrices=False)
    total = left[:, :components].sum(axis=0)
    return alpha, left[:, :components] / total, (total * values[:components])[:, None] * right[:components], values
