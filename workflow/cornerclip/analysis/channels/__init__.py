"""The state of each channel in each period, found from the counts of the first pass (docs/field.md).

`state.find_state` calls the tests for dead and hot channels, illumination, efficiencies and outages.
`delays.find_delays` measures the delays.
"""
