"""Run every study's analyses."""

from dkqs.workflow.analyses.fitting import fit_studies
from dkqs.workflow.nodes import all_effects, peak_profiles
from dkqs.workflow.stage import Run, run_stage
from dkqs.workflow.stored.parquet import write_table


def main(run: Run) -> None:
    estimates, details = fit_studies(run.config, run.results)
    write_table(details, run.results.details)
    if len(profiles := peak_profiles(run.config, run.results)):
        write_table(profiles, run.results.peak_profiles)
    if len(effects := all_effects(run.config, run.results)):
        write_table(effects, run.results.site_effects)
    write_table(estimates, run.results.fits)


if __name__ == "__main__":
    run_stage(main, run=Run.of)
