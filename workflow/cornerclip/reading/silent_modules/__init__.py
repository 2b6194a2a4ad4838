"""Silent modules: those that were read out in an event and not hit. They matter only for ``counting.silent_modules``.

Which modules were silent depends on the whole data set, so it is decided in two steps.

1. While a file is read, ``module_listing.py`` notes every module and event that the file names, with or without hits.
2. When all files have been read, ``silent_lists.py`` makes a hit list without hits for each silent module.

The ordinary hit lists are the same whether or not this is done.
"""
