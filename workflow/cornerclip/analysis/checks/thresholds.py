"""What the checks share. Each warns only of what is both significant and large enough to matter."""

P_VALUE = 1e-4
SIGMA = 4.0
MATTERS = 0.01
"""A relative shift of p_cc that is worth a warning."""
