"""A module for each rule of the workflow, and ``analyse``, which chains them in memory."""
