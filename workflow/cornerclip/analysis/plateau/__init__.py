"""The cut, the bins, and the state of each channel."""
