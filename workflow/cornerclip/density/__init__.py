"""From the particle counts to the density of a shower (docs/density.md). The data pass these files in order:

- ``readouts`` gives whole events, each with all modules that were read out, hit or silent.
- ``places`` gives each of those its distance from the shower axis and its area.
- ``survey`` counts what lacks a distance, and ``plausibility`` looks for wrong units and frames.
- ``showers`` works out what each module expects, and ``likelihood`` fits each event's density to that.
- ``profile`` averages the counts in rings around the axis.
- ``truth`` compares both with the truth of the simulation.
"""
