# FORWARD: simulation.output -> simulation.simulated_file
from cornerclip.simulation.simulated_file import simulate  # noqa: F401
