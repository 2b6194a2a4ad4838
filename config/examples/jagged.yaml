# An entry a trigger, with lists of channels and times, as a TDC writes it. No directions.
output: results/jagged

detector:
  segments_per_subunit: 32
  channel_map: map.csv        # channel, segment; other channels are dropped and counted
  readout_window_ns: [0, 5000]

input:
  files: [runs]               # every data file in this folder
  columns: {channel: tdc_channel, time: tdc_time}
  units: {time: ns}
  select: ["beam == 1"]
  on_bad_file: skip

analysis:
  signal_window_ns: [2400, 2700]    # the rest of the readout measures the noise
