"""A pension fund's longevity risk, and its hedges."""
