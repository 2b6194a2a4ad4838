"""The systematic errors (docs/comparing.md, "Systematic errors"). Each source is the measurement made another way.

- ``headline`` holds the numbers that get a systematic error, for the data and for each bootstrap replica.
- ``built_in`` measures again with another cut, another p_2μ and other efficiencies.
- ``declared`` compares with the variations of the config that the user declares, which may use ``smearing``.
- ``budget`` turns all those shifts into errors.
"""
