# Muons from CORSIKA particle files, through the simulated detector.
output: results/corsika

simulation:
  corsika:
    files: ["showers/DAT??????"]
    reuse: 50                 # each shower at this many random cores
  array:
    spacing_m: 750            # showers far below 10^17 eV need a denser array
