"""The results in the forms that people and programs take away.

``summary`` and ``tables`` copy the analysis's numbers into ``summary.json`` and the CSV tables. Everything else here
starts from those: the correction for correctionlib, the LaTeX macros, the figures, the report, and the last lines
on the terminal.

The code and the result keys say ``published`` or plain ``p_cc`` for the paper's estimator. Text for a reader calls
the two estimators "the paper's" and "corrected".
"""
