# The functions that the rules call. Snakemake's style keeps them in a file without rules.


def figure_inputs(names):
    """Return an input function with the files from which one job's figures are drawn."""
    first = plan.figures[names[0]]
    if first.is_schematic:
        paths = plan.detector_files
    elif first.own_table:
        paths = [plan.path("summary.json"), *(plan.path("tables", f"{name}.csv") for name in names)]
    else:
        paths = rules.estimates.output
    return lambda _: paths


def figure_params(names):
    """Return what the script needs to know about one job's figures. Only schematics use the config."""
    figures = [plan.figures[name] for name in names]
    settings = plan.settings("detector") if figures[0].is_schematic else {}
    modules = [f"cornerclip.publishing.figures.{figure.module}" for figure in figures]
    columns = [figure.column for figure in figures]
    return {"settings": lambda _: settings, "modules": lambda _: modules, "columns": lambda _: columns}


def png_for_report(name):
    """Return the path of a figure's PNG, marked for `snakemake --report`."""
    figure = plan.figures[name]
    # Snakemake looks for a caption beside the rules. If those come from a URL, it cannot open a file of ours.
    rules_are_local = Path(CORNERCLIP_SNAKEFILE).is_file()
    caption = session.caption_file(name) if rules_are_local else None
    path = plan.path("figures", f"{name}.png")
    return report(path, caption=caption, category=figure.category, labels={"figure": figure.title})


def own_shard(wildcards):
    """Return what a job of `variation_simulate` simulates."""
    job = session.variations.shards[wildcards.shard]
    return job.plan.shards[job.name]


def reading_plan(wildcards):
    """Return the plan of a variation for which a job of `variation_hit_lists` reads."""
    return session.variations.batches[wildcards.batch].plan


def own_batch(wildcards):
    """Return what that job reads."""
    job = session.variations.batches[wildcards.batch]
    return job.plan.batches[job.name]


def refuse_target(target, section):
    """Return an input function that ends the run, and names the section of the config that the target needs."""
    return lambda _: session.refuse(f"the target {target} needs the section {section} in the config. Add it.")
