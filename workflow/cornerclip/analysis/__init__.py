"""From hit lists to results. The analysis takes arrays and returns records. It opens no file and knows no config.

It goes over the hits twice, because the cut must be known before the estimators can be summed:

1. ``first_pass`` counts what needs no cut.
2. ``calibration`` chooses the cuts and the bins from those counts, and ``channels`` finds each channel's state.
3. ``second_pass`` sums both estimators by block and direction.
4. ``results`` turns the sums into estimates with errors: ``published`` is the paper's estimator, and ``corrected``
   the corrected one.
5. ``checks`` tests the estimates and gives the warnings.

``particles`` applies a measured correction, to count the particles in each module.
"""
