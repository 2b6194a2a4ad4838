from cornerclip.simulation.simulate import simulate  # noqa: F401  # FORWARD: simulation.output -> simulation.simulate
