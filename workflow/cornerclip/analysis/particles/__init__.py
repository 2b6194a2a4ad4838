"""From fired segments to particles (docs/counting.md).

`formula.py` has the formulas. `counter.py` applies them to hit lists, with the live and fired segments of
`segments.py` and the noise of `noise_subtraction.py`.
"""
