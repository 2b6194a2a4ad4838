"""Checks of the method on generated data whose truth is known. docs/validation.md gives their results.

Most checks use the toy, which draws hits directly with a known p_cc:

- ``description``: the settings of a toy, and the constants that all toys share;
- ``truth``: the toy's model, and the true values that follow from it;
- ``toy``: the generator. It takes pulses from ``toy_pulses``, and turns them into rows with ``toy_readout``.
  ``toy_array`` gives the densities and times of an array;
- ``experiment``: one toy data set, measured as a user's files would be.

Each check makes one table of the target ``validation``:

- ``bias``: the bias and the warnings under each of the ``conditions``;
- ``pulls``: whether the errors cover the truth as often as they should;
- ``clean_data``: whether healthy detectors draw warnings;
- ``count_sums`` and ``count_bias``: the bias of particle counts, on the toy and on the simulation.

A seed fixes the order of all random draws. Moving one draw therefore changes every toy data set.
"""
