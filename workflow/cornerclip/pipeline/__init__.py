"""What joins the library to the workflow: the plan of a run, and the steps that its jobs take."""
