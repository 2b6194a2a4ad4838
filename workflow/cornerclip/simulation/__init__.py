"""A fast simulation of air showers on buried scintillator strips. docs/simulation.md describes it.

No step draws from p_cc or from its model. Corner clipping follows from tracks, light and a threshold.

The files, in the order in which a muon passes them:

- ``shards``: how a library of showers is split into files;
- ``simulated_file``: the entry point, which writes one such file;
- ``showers`` or ``corsika``: the muons that reach the stations of the ``array``;
- ``modules``: what the buried modules record. It uses ``strips`` for the energy deposits, and ``electronics`` for
  the binary traces.

A seed fixes the order of all random draws. Moving one draw therefore changes every simulated file.
"""
