"""Showers to muons to light to traces to ROOT files. No step draws from p_cc or from its model."""
