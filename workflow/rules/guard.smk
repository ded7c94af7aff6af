# Snakemake removes a job's outputs before it starts, when it fails, and on request, whoever wrote them last.
# It has no hook for that, and the user may have edited a figure at any time of a run that takes days.
# So this file, and no other, replaces a private method. tests/workflow/test_own_files.py fails if that no
# longer works.

from snakemake.io import _IOFile


@functools.lru_cache(maxsize=1)
def ledger_as_of(date, size):
    return Ledger(RESULTS)


def present_ledger():
    """Return the ledger, which is read again whenever a job has added to its file."""
    try:
        # Opening it makes a file server tell its present state.
        with Ledger.path_in(RESULTS).open("rb") as file:
            status = os.fstat(file.fileno())
    except FileNotFoundError:
        return Ledger(RESULTS)
    return ledger_as_of(status.st_mtime_ns, status.st_size)


def save_users_files_among(stages):
    ours = {os.path.abspath(path) for stage in stages for path in stage.rule.output}
    ours.discard(str(RESULTS.stamp(RUN)))
    remove = _IOFile.remove

    async def save_and_remove(file, *arguments, **options):
        path = os.path.abspath(file)
        if path in ours:
            if notice := present_ledger().save_if_foreign(Path(path)):
                logger.warning(f"dkqs: {notice}")
        await remove(file, *arguments, **options)

    _IOFile.remove = save_and_remove


STAGES = [rules.aggregate, rules.fit_studies, rules.plot_study, rules.write_report]
if PAPER_FIGURES:
    STAGES += [rules.write_paper_data, rules.check_claims, rules.plot_paper]
save_users_files_among(STAGES)
