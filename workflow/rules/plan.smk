# The plan says which work is not stored yet, and each of its jobs has a receipt as its only output. So nothing
# that Snakemake does to outputs can reach a stored result. The plan is made when an input function first asks
# for it, since only then does Snakemake know what kind of run this is.

# The rule that does each kind of work, by the folder in which that is stored.
RULE_OF = {
    "solves": "solve_points",
    "evolutions": "evolve_point",
    "thresholds": "locate_threshold",
    "answers": "answer_question",
    "plan": "share_work",
}
# The receipt of all this plan's work. No earlier run can have left one of this name.
PLAN_RECEIPT = f"results/plan/{RUN}_{uuid.uuid4().hex[:12]}.solved"


def rule_for(folder):
    return getattr(rules, RULE_OF[folder]).rule


def date_of_stamp():
    stamp = RESULTS.stamp(RUN)
    return stamp.stat().st_mtime_ns if stamp.exists() else None


def print_run_summary(planned, earlier_date):
    """Print the summary after Snakemake's own. Tables from before the planned work are not this run's findings."""
    for notice in Ledger(RESULTS).take_notices():
        print(f"dkqs: {notice}", file=sys.stderr, flush=True)
    is_stale = planned.work and date_of_stamp() == earlier_date
    tables = [RESULTS.qs, *([RESULTS.in_time] if SETTINGS.in_time else [])]
    if date_of_stamp() and not is_stale and all(path.exists() for path in tables):
        with exit_on_bad_input():
            print(run_summary(SETTINGS, RESULTS), file=sys.stderr, flush=True)
    with contextlib.suppress(ValueError, OSError):  # a job has reported that
        if failures := failures_of(SETTINGS, RESULTS, planned):
            stop(describe_failures(failures), 1)


def announce(planned, is_forced):
    """Say what was read and what is planned, and give the display what it needs."""
    is_local = not workflow.non_local_exec
    cores = (workflow.cores if is_local else workflow.nodes) or 1
    for graph in SETTINGS.given_graphs:
        said = " ".join(graph.account.sentences)
        print(f"dkqs: {graph.name}: {said}", file=sys.stderr, flush=True)
    if planned.work and is_local and has_no_kernels():
        print("dkqs: the first jobs also compile for this machine", file=sys.stderr)
    expected = planned.expected(len(ALL_FIGURES), cores, is_local)
    for_display = {"expected": expected, "cores": cores, "is_forced": is_forced}
    logger.info(f"dkqs: {planned}", extra=for_display)


@functools.cache
def the_plan():
    asked = workflow.dag_settings
    forced = [
        folder
        for folder in RULE_OF
        if asked.forceall or rule_for(folder).name in asked.forcerun
    ]
    with exit_on_bad_input():
        minutes = limits_of(rule_for("plan")).minutes
        planned = make_plan(SETTINGS, RESULTS, forced, minutes)
        if workflow.executor_plugin and not workflow.dryrun:
            if workflow.non_local_exec:
                prepare_cluster()
            publish(RESULTS, RUN, DATA, SETTINGS, planned)
            atexit.register(print_run_summary, planned, date_of_stamp())
    if workflow.executor_plugin:
        announce(planned, bool(forced))
    return planned


@functools.cache
def planned_jobs():
    """Return the planned work and its shares, by name."""
    shares = [share for own in the_plan().shares.values() for share in own]
    return {job.name: job for job in (*the_plan().work, *shares)}


@functools.cache
def job_of(name):
    if workflow.is_main_process and name in planned_jobs():
        return planned_jobs()[name]
    return load_work(RESULTS, name)


def shares_of_job(name):
    """List a job's shares. On a cluster it starts only when they have ended, and need not know them."""
    return the_plan().shares.get(name, []) if workflow.is_main_process else []


# The inputs of the rules.


def receipts_of(jobs):
    return [f"results/{receipt_of(job)}" for job in jobs]


def earlier_shares(wildcards):
    if not workflow.is_main_process:
        return []
    return receipts_of(job_of(wildcards.job).earlier)


def last_shares(wildcards):
    """List the receipt of the last share of each lane."""
    shares = shares_of_job(wildcards.job)
    return receipts_of(shares[-shares[0].lanes :] if shares else [])


def tables_of_job(wildcards):
    """List the shared tables that a job needs and that are missing; a table's name fixes its content."""
    paths = job_of(wildcards.job).shared_tables
    return [f"results/{path}" for path in paths if not (RESULTS.root / path).exists()]


def tables_of_config(wildcards):
    return [f"results/{path}" for path in shared_tables(SETTINGS.points)]


def solves_before_questions(wildcards):
    """List the jobs of the grids, whose points a question would else solve a second time."""
    return receipts_of(the_plan().jobs) if workflow.is_main_process else []


def new_solves(wildcards):
    return receipts_of(the_plan().work)


@functools.cache
def text_of_plan():
    """Write the plan down. Any tables are older than this file, and so are out of date."""
    path = Path(f".snakemake/{RUN}.plan").absolute()  # so a module adds no prefix
    path.write_text(f"{the_plan()}\n")
    return str(path)


@functools.cache
def receipt_to_gather():
    """Name this plan's receipt, unless the tables were gathered from all that the config needs."""
    if the_plan().work or not (earlier := last_receipt(RESULTS, RUN)):
        return PLAN_RECEIPT
    return f"results/plan/{earlier}"


# Their resources.


def threads_of_job(wildcards):
    job = job_of(wildcards.job)
    return min(job.threads, limits_of(rule_for(job.folder)).cores)


def memory_of_job(wildcards, attempt):
    return job_of(wildcards.job).megabytes(attempt)


def minutes_of_job(wildcards, threads, attempt):
    job = job_of(wildcards.job)
    minutes = job.minutes(threads, attempt)
    if shares := shares_of_job(job.name):  # they leave little to do
        minutes = shares[0].minutes(threads, attempt) * 2 ** (attempt - 1)
    return min(minutes, limits_of(rule_for(job.folder)).minutes)
