# From the hit lists and a correction to the density of each shower, and to the mean density against distance.

# A choice: the thread that reads the hit lists cannot keep more of them busy.
MAX_DENSITY_THREADS = 3

# The keys of the section `density` that the survey does not use. The summary is not made again when they change.
KEYS_NOT_FOR_SURVEY = ["edges_m"]

DENSITY_FIGURES = ["density", "lateral_distribution", "density_closure"] if plan.is_paper_library else ["density"]

if plan.has_density:

    rule density_survey:
        """Count the events without a core and the modules without a position, and look for wrong units and frames."""
        input:
            hits=HIT_LISTS,
            tables=lambda _: plan.detector_files,
            simulated=[plan.simulated_file(name) for name in plan.shards],
            calibration=rules.plateau.output[0],
            made_from=track("density_survey"),
        output:
            survey=plan.path("cache", "density", "survey.pickle"),
            census=plan.path("cache", "density", "census.pickle"),
        log:
            plan.path("logs", "density_survey.log"),
        conda:
            ENVIRONMENT
        params:
            settings=lambda _: plan.settings("detector", "input", "simulation", "density", without=KEYS_NOT_FOR_SURVEY),
        script:
            "../../scripts/density_survey.py"

    rule fit_densities:
        """Fit the density of each event, and average the counts in rings around the axis."""
        input:
            hits=HIT_LISTS,
            tables=lambda _: plan.detector_files,
            simulated=[plan.simulated_file(name) for name in plan.shards],
            calibration=rules.plateau.output[0],
            survey=rules.density_survey.output.survey,
            census=rules.density_survey.output.census,
            correction=lambda _: plan.config.counting.correction or rules.export.output.correction,
            made_from=track("fit_densities"),
        output:
            events=plan.path("density", "events.parquet"),
            tables=[plan.path("tables", f"{name}.csv") for name in DENSITY_FIGURES],
        log:
            plan.path("logs", "fit_densities.log"),
        conda:
            ENVIRONMENT
        threads: MAX_DENSITY_THREADS
        params:
            settings=lambda _: plan.settings("detector", "input", "simulation", "density", "counting"),
            shards={plan.simulated_file(name): asdict(shard) for name, shard in plan.shards.items() if shard.primary},
        script:
            "../../scripts/fit_densities.py"

    rule density:
        """The density of each event, and the mean density against distance with its figure."""
        input:
            rules.fit_densities.output,
            rules.estimates.output.summary,
            [plan.path("figures", f"{name}.pdf") for name in DENSITY_FIGURES],


if plan.is_paper_library:

    rule lateral:
        """The raw, corrected and true density of the simulated muons against the distance from the axis."""
        input:
            plan.path("tables", "lateral_distribution.csv"),


# A target that the config does not allow says so. In a host's workflow, its name stays free.
for missing_target, missing_section in plan.missing_targets.items():

    rule:
        """Stands for a target whose section the config lacks."""
        name:
            missing_target
        input:
            refuse_target(missing_target, missing_section),
