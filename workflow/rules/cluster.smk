# What a cluster can take.


def require_cluster_support():
    settings = workflow.executor_settings
    if getattr(settings, "array_jobs", None):
        raise ValueError(
            "--slurm-array-jobs gives every job the first one's memory and time, "
            "and solves differ in both; leave it out"
        )
    # Snakemake's cluster plugins put these paths into shell commands without quoting them safely.
    for path in (".", workflow.workdir_init, WORKFLOW, sys.executable):
        path = os.path.abspath(path)
        odd = re.search(r"[^\w/.,+@=:-]", path)
        if odd:
            raise ValueError(
                f"a cluster cannot use the path {path!r}, because of its {odd[0]!r}; "
                "rename the folder"
            )
    # The profile's question to PBS is no use if the user submits to another scheduler.
    asks_pbs = "cluster-generic/status.sh" in str(getattr(settings, "status_cmd", ""))
    if asks_pbs and "qsub" not in settings.submit_cmd:
        settings.status_cmd = None


def is_on_slurm():
    plugin = workflow.executor_plugin
    return workflow.is_main_process and plugin is not None and plugin.name == "slurm"


def partitions_of(own_rule):
    """List the partitions that a rule's attempts may go to, or none for the default one."""
    if "slurm_partition" not in own_rule.resources:
        return set()
    given = dict(
        wildcards=Wildcards(),
        input=InputFiles(),
        threads=1,
        rulename=own_rule.name,
        async_run=workflow.async_run,
    )
    resource = own_rule.resources["slurm_partition"]
    return {
        str(resource.evaluate(attempt=attempt, **given).value) for attempt in (1, 2, 3)
    }


@functools.cache
def limits_of(proxy):
    """Return the limits of a rule's partition. None are known if it depends on the job, or is another cluster's."""
    is_elsewhere = any(
        key in proxy.rule.resources for key in ("cluster", "clusters", "slurm_cluster")
    )
    if not is_on_slurm() or is_elsewhere or workflow.executor_settings.partition_config:
        return slurm.Limits()
    try:
        return slurm.limits(",".join(partitions_of(proxy.rule)))
    except (TypeError, WorkflowError):
        return slurm.Limits()


def name_of_slurm_jobs():
    """Return the name of this run's Slurm jobs; None until Snakemake begins to submit."""
    return getattr(getattr(workflow.scheduler, "_executor", None), "run_uuid", None)
