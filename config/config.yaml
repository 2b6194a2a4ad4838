# The library of arXiv:2606.11097, on the built-in simulation. config/README.md lists every key.
output: results/paper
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
    lg_energies_ev: [17.5, 18, 18.5]
    zenith_deg: [0, 12, 22, 32, 38, 48, 56]
    per_bin: 120
  array:
    trigger_muons: 0 # Calibrated: reading out all 19 stations gives the paper's errors.

analysis:
  dt_cut_ns: auto
  dphi_bins: 6
  bootstrap: 1000

validation:
  events: 10000000
