# A row a hit, as a Geant4 application writes it, with the directions in a second tree.
output: results/flat

detector:
  segments_per_subunit: 32
  height_mm: 10
  width_mm: 41
  dead_time_ns: 40            # steps in one strip within this time make one pulse

input:
  files: [data/*.root]
  tree: hits
  columns:
    event: [run, event]       # an id may have several parts
    module: plane
    channel: strip
    time: t
    amplitude: deposit
    particle: track           # Monte-Carlo truth; leave it out for measured data
  events:
    tree: events
    columns: {event: [run, event], zenith: theta, azimuth: phi}
  units: {time: ns, angle: rad}
  threshold: 0.8              # in the unit of the amplitude
