"""Several measurements side by side (docs/comparing.md). It needs only their stored results.

- ``sample`` is one of them.
- ``reference_mix`` gives its values at the reference's mix of directions.
- ``shared_events`` tells whether it is independent of the reference.
- ``table`` makes a row of all that, with the χ² of the difference.
"""
