# Auger ADST files, read without Offline or ROOT.
#
# Names down to fCounters.fModules, and the axis, are those of a real ADST. The members below fModules
# are not public: these are a stand-in's. `cornerclip inspect FILE` lists those in your files.
# A slash steps from a branch into the members of its objects.
output: results/adst

detector:
  segments_per_subunit: 32
  subunits_per_module: 2
  first_channel: 1
  height_mm: 10
  width_mm: 41
  sample_ns: 3.125
  readout_window_ns: [0, 6400]
  # Columns module and azimuth_deg. A module is named counter/module, such as 101764/101.
  modules: modules.csv
  # channel_map: map.csv    # unless the channel ids run in the order of the strips

input:
  files: [adst/*.root]
  tree: recData
  columns:
    module:
      - event.fMDEvent.fCounters.fId
      - event.fMDEvent.fCounters.fModules/fId
    channel: event.fMDEvent.fCounters.fModules/fChannels/fId
    trace: event.fMDEvent.fCounters.fModules/fChannels/fTrace
    axis: event.fSDEvent.fSdRecShower.fAxisCoreCS
  units: {time: sample}

# analysis:
#   signal_window_ns: [1900, 2900]    # where muons arrive; read it off figures/hit_times.png
