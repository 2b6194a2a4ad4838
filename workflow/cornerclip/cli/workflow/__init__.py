"""What joins the library to Snakemake: the config, reruns, the terminal, and the frame of a job."""
