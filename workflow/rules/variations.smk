# The config's sections `samples` and `systematics`. A variation is analysed in a single job, from hit lists that it
# shares wherever it can. A rule exists only if the config needs it, so that its name is otherwise free for a host's.

if session.variations.shards:

    rule variation_simulate:
        """Simulate one file for the variations that change the simulation."""
        input:
            lambda wildcards: own_shard(wildcards).corsika_file or [],
            made_from=track("variation_simulate", script="simulate", shard=session.variations.shards),
        output:
            plan.path("cache", "simulated", "{shard}.root"),
        log:
            plan.path("logs", "variation_simulate", "{shard}.log"),
        conda:
            ENVIRONMENT
        params:
            shard=lambda wildcards: asdict(own_shard(wildcards)),
            settings=lambda wildcards: session.variations.shards[wildcards.shard].plan.simulation_settings,
        script:
            "../../scripts/simulate.py"


if session.variations.batches:

    rule variation_hit_lists:
        """Read a batch of files for the variations that read it in another way than the main run does."""
        input:
            data=lambda wildcards: own_batch(wildcards).inputs,
            tables=lambda wildcards: reading_plan(wildcards).tables_for_reading,
            reader=lambda wildcards: reading_plan(wildcards).reader_files,
            made_from=track("variation_hit_lists", script="hit_lists", batch=session.variations.batches),
        output:
            directory(plan.path("cache", "hits", "{batch}")),
        log:
            plan.path("logs", "variation_hit_lists", "{batch}.log"),
        wildcard_constraints:
            batch="[0-9a-f]{12}",
        conda:
            ENVIRONMENT
        threads: lambda wildcards: min(session.variation_threads(), own_batch(wildcards).threads)
        params:
            files=lambda wildcards: list(own_batch(wildcards).files),
            settings=lambda wildcards: reading_plan(wildcards).reading_settings,
            hdf5_search_paths=lambda _: plan.hdf5_search_paths,
            silent_modules=False,
            counts_early=False,
        script:
            "../../scripts/hit_lists.py"


if session.variations.systematics:

    rule systematic:
        """Measure under one declared variation. The rule `estimates` turns the shifts into systematic errors."""
        input:
            hits=lambda wildcards: session.variations.systematics[wildcards.variation].hit_folders,
            tables=lambda wildcards: session.variations.systematics[wildcards.variation].detector_files,
            made_from=track("systematic", variation=session.variations.systematics),
        output:
            plan.path("cache", "systematics", "{variation}.pickle"),
        log:
            plan.path("logs", "systematic", "{variation}.log"),
        conda:
            ENVIRONMENT
        threads: lambda _: session.variation_threads()
        params:
            settings=lambda wildcards: session.variations.systematic_params(wildcards.variation),
        script:
            "../../scripts/systematic.py"


SAMPLE_RESULTS = []

if session.variations.samples:

    rule sample:
        """Measure one sample, or take it over from a finished run."""
        input:
            data=lambda wildcards: session.variations.sample_inputs(wildcards.sample),
            made_from=track("sample", sample=session.variations.samples),
        output:
            summary=plan.path("samples", "{sample}", "summary.json"),
            tables=directory(plan.path("samples", "{sample}", "tables")),
            correction=plan.path("samples", "{sample}", "correction.json"),
            macros=plan.path("samples", "{sample}", "macros.tex"),
        log:
            plan.path("logs", "sample", "{sample}.log"),
        wildcard_constraints:
            sample="[^/]+",
        conda:
            ENVIRONMENT
        threads: lambda _: session.variation_threads()
        params:
            settings=lambda wildcards: session.variations.sample_params(wildcards.sample),
        script:
            "../../scripts/sample.py"

    rule comparison:
        """Set the samples side by side, at the reference's mix of directions, in a table, a figure and a page."""
        input:
            summaries=[plan.path("samples", name, "summary.json") for name in session.variations.samples],
            tables=[plan.path("samples", name, "tables") for name in session.variations.samples],
            made_from=track("comparison"),
        output:
            table=plan.path("tables", "comparison.csv"),
            pdf=plan.path("figures", "comparison.pdf"),
            png=plan.path("figures", "comparison.png"),
            page=plan.path("comparison.html"),
        log:
            plan.path("logs", "comparison.log"),
        conda:
            ENVIRONMENT
        params:
            samples=lambda _: session.variations.comparison_params(),
            settings=lambda _: plan.settings("comparison"),
        script:
            "../../scripts/comparison.py"

    SAMPLE_RESULTS += rules.comparison.output


if session.variations.analysed:

    rule sample_report:
        """Draw the figures of one sample, and gather them into its own report. A finished run has its own."""
        input:
            summary=rules.sample.output.summary,
            tables=plan.path("samples", "{sample}", "tables"),
            made_from=track("sample_report", sample=session.variations.analysed),
        output:
            figures=directory(plan.path("samples", "{sample}", "figures")),
            page=plan.path("samples", "{sample}", "report.html"),
        log:
            plan.path("logs", "sample_report", "{sample}.log"),
        wildcard_constraints:
            sample="[^/]+",
        conda:
            ENVIRONMENT
        script:
            "../../scripts/sample_report.py"

    SAMPLE_RESULTS += [plan.path("samples", name, "report.html") for name in session.variations.analysed]
