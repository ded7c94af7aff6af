import json
import sys

# Finds the library in a checkout that was not installed, as under environment.yml.
SCRIPTS = f"{workflow.basedir}/scripts"
sys.path.insert(0, SCRIPTS)

from dkqs.config import parse_config
from dkqs.figures.paper import FIGURES
from dkqs.plan import plan_jobs
from dkqs.provenance import package_hash

try:
    SETTINGS = parse_config(config)
except ValueError as error:
    print(f"dkqs: bad config: {error}", file=sys.stderr, flush=True)
    # Snakemake turns SystemExit into a traceback and status 1.
    os._exit(2)

# Not params: a moved or reinstalled checkout must not solve anything again.
os.environ.update(DKQS_PYTHON=sys.executable, DKQS_SCRIPTS=SCRIPTS)
ENVIRONMENT = f"{workflow.basedir}/environment.yml"
JOBS = plan_jobs(SETTINGS)
SOLVES = [f"results/solves/{name}.parquet" for name in JOBS]
CLAIMS = ["results/claims.parquet"] if SETTINGS.paper else []
STUDY_FIGURES = [f"study_{study.name}" for study in SETTINGS.studies]
ALL_FIGURES = STUDY_FIGURES + (list(FIGURES) if SETTINGS.paper else [])
PAPER_TABLES = expand(
    "results/{table}.parquet", table=["qs", "fits", "paper/evolution", "paper/curves"]
)


def config_json(wildcards):
    return json.dumps(config)


def figure_files(names, formats=("pdf", "png")):
    return expand("results/figures/{name}.{format}", name=names, format=formats)


def figure_folder(wildcards, output):
    return os.path.dirname(output[0])
