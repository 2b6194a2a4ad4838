"""The thresholds that several checks share. A check warns only of what is both significant and large enough to matter.

The thresholds of a single check stand at the top of its own file. The aim behind all of them is that under 2 % of
healthy data sets draw any warning. docs/validation.md, "Clean data", measures how many do.
"""

P_VALUE = 1e-4
"""A test is significant below this p-value. A choice: a run makes dozens of tests, and all together must meet the aim.
A check that tests many modules or pairs divides it by their number."""

SIGMA = 4.0
"""A departure is significant beyond this many standard deviations. Its two-sided p-value is close to ``P_VALUE``."""

MATTERS = 0.01
"""A relative shift of p_cc that is worth a warning. It is the accuracy that docs/validation.md sets as the aim."""
