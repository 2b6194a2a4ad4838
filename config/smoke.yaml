# The whole workflow on a small library, for tests.
output: results/smoke
seed: 1

detector:
  segments_per_subunit: 32
  subunits_per_module: 2
  height_mm: 10
  width_mm: 41
  sample_ns: 3.125
  readout_window_ns: [0, 6400]

simulation:
  showers:
    primaries: [proton, iron]
    lg_energies_ev: [17.5]
    zenith_deg: [0, 32, 48, 56]
    per_bin: 150

analysis:
  dphi_bins: 3
  bootstrap: 200

validation:
  events: 100000
  experiments: 10
  showers_per_bin: 150
