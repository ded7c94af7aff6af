import contextlib
import functools
import sys

from snakemake.utils import update_config

# Finds the library in a checkout that was not installed, as under environment.yml.
SCRIPTS = f"{workflow.basedir}/scripts"
sys.path.insert(0, SCRIPTS)

from dkqs.config import parse_config
from dkqs.launch import require_plain_paths
from dkqs.plan import Job, plan_jobs, publish, run_file
from dkqs.reading.yaml_config import read_config


@contextlib.contextmanager
def exit_on_bad_input():
    try:
        yield
    except (ValueError, OSError) as error:
        print(f"dkqs: {error}", file=sys.stderr, flush=True)
        if workflow.persistence:
            workflow.persistence.unlock()
        # Snakemake turns SystemExit into a traceback and status 1.
        os._exit(2)


with exit_on_bad_input():
    # Snakemake's own reading takes 016 for 14, and lets a repeated key through.
    config = {}
    for path in workflow.configfiles:
        update_config(config, read_config(Path(path)))
    update_config(config, workflow.config_settings.config)
    SETTINGS = parse_config(config)
    # A job on a cluster reads this file again, and must not plan.
    PLANNED = plan_jobs(SETTINGS) if workflow.is_main_process else []
    RUN = str(run_file(config, SETTINGS))
    if workflow.is_main_process:
        publish(Path(RUN), PLANNED)


onstart:
    if workflow.non_local_exec:
        with exit_on_bad_input():
            folders = [".", workflow.workdir_init, SCRIPTS, sys.executable]
            require_plain_paths(folders + workflow.configfiles)


PAPER_FIGURES = []
if SETTINGS.paper:
    from dkqs.figures.paper import FIGURES as PAPER_FIGURES

# Not params: a moved or reinstalled checkout must not solve anything again.
os.environ.update(DKQS_PYTHON=sys.executable, DKQS_SCRIPTS=SCRIPTS)
ENVIRONMENT = f"{workflow.basedir}/environment.yml"
# Every target asks for these, or Snakemake would not bring back a deleted one.
SOLVES = [str(job.path) for job in PLANNED]
CLAIMS = ["results/claims.parquet"] if SETTINGS.paper else []
STUDIES = [study.name for study in SETTINGS.studies]
ALL_FIGURES = [f"study_{name}" for name in STUDIES] + list(PAPER_FIGURES)
PAPER_TABLES = expand(
    "results/{table}.parquet", table=["qs", "fits", "paper/evolution", "paper/curves"]
)
load_job = functools.cache(Job.load)


def figure_files(names, formats=("pdf", "png")):
    return expand("results/figures/{name}.{format}", name=names, format=formats)


def figure_folder(wildcards, output):
    return os.path.dirname(output[0])
