def as_written(data):
    """A module's config as its file has it: Snakemake's own reading takes 016 for 14."""
    for path in workflow.configfiles:
        theirs = load_configfile(path)
        for key in (None, *theirs):
            if data != (theirs if key is None else theirs[key]):
                continue
            require_whole_entries(Path(path), key)
            # The rest of that file is not ours to judge.
            with contextlib.suppress(ValueError, KeyError):
                ours = read_config(Path(path))
                return ours if key is None else ours[key]
    return data


def read_settings():
    """Read the config. One that the user passes stands alone; only without one is the paper's read."""
    default = WORKFLOW / "config" / "config.yaml"
    if IS_MODULE:
        return as_written(config) or read_config(default)
    from_command = json.loads(os.environ.pop("DKQS_CONFIGS", "[]"))
    data = {}
    for path in from_command or workflow.configfiles or [default]:
        update_config(data, read_config(Path(path)))
    update_config(data, workflow.config_settings.config)
    config.update(data)  # for Snakemake's own report
    # A queued job needs only its own file in results/plan, so an edit of the config cannot hurt it.
    workflow.config_settings.configfiles = []
    return data


# A job on a cluster reads this file again, and only solves.
STUDIES, PAPER_FIGURES, TABLE_IN_TIME, LOST, RUN = [], [], [], [], "run"
if workflow.is_main_process:
    if not IS_MODULE:
        stop_on_sigterm(announce_sigterm)
    with exit_on_bad_input():
        DATA = read_settings()
        SETTINGS = parse_config(DATA)
        STUDIES = [study.name for study in SETTINGS.studies]
        if SETTINGS.paper:
            require_studies(STUDIES)
            PAPER_FIGURES = list(FIGURES)
        if SETTINGS.in_time:
            TABLE_IN_TIME = ["results/evolution.parquet"]
        RUN = run_name(DATA, SETTINGS)
        if RESULTS.stamp(RUN).exists():
            LOST = [f"results/{name}" for name in Ledger(RESULTS).lost()]

STAMP = f"results/plan/{RUN}.current"
CLAIMS = ["results/claims.parquet"] if PAPER_FIGURES else []
# Only the fits show that these files exist. One that has been lost is known, and is an output like any other.
OF_SITES = ("results/peak_profiles.parquet", "results/site_effects.parquet")
LOST_PROFILES = [path for path in LOST if path in OF_SITES]
LOST_FIGURES_OF_FITS = [path for path in LOST if "/fits/" in path]
STUDY_FIGURES = [f"study_{name}" for name in STUDIES]
# An edit leaves little to fit and draw. Then the paper's jobs get a core of their own, and run alongside.
STUDY_WORKERS = PAPER_WORKERS = MOST_WORKERS
if PAPER_FIGURES and any(RESULTS.cache.glob("paper_*")):
    spare_cores = (workflow.resource_settings.cores or 1) - 1
    STUDY_WORKERS, PAPER_WORKERS = max(1, min(MOST_WORKERS, spare_cores)), 1
ALL_FIGURES = STUDY_FIGURES + PAPER_FIGURES
PAPER_TABLES = expand(
    "results/{table}.parquet", table=["qs", "fits", "paper/evolution", "paper/curves"]
)
