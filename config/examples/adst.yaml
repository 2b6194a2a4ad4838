# Auger ADST files, read without Offline or ROOT.
#
# Names down to fCounters.fModules, and the axis, are those of a real ADST. The members below fModules
# are not public, so those here are guesses. `cornerclip inspect FILE` lists those in your files.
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
  # channel_map: map.csv    # if you use the channel's own id, which need not run in the order of the strips

input:
  files: [adst/*.root]
  tree: recData
  columns:
    module:
      - event.fMDEvent.fCounters.fId
      - event.fMDEvent.fCounters.fModules/fId
    # The scintillator's id, not the channel's: it tells which strips are neighbours.
    channel: event.fMDEvent.fCounters.fModules/fChannels/fScintillatorId
    masked: event.fMDEvent.fCounters.fModules/fChannels/fMasked
    trace: event.fMDEvent.fCounters.fModules/fChannels/fTrace
    axis: event.fSDEvent.fSdRecShower.fAxisCoreCS
    epoch: event.fSDEvent.fSdGPSSecond
  units: {time: sample}
  select: ["event.fMDEvent.fCounters.fModules/fRejected == 0"]
  carry: [event.fSDEvent.fSdRecShower.fEnergy]

# analysis:
#   signal_window_ns: [1900, 2900]    # where muons arrive; read it off figures/hit_times.png
