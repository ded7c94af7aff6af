import atexit
import contextlib
import functools
import json
import re
import sys
import uuid

from snakemake.common.configfile import load_configfile
from snakemake.exceptions import WorkflowError
from snakemake.iocontainers import InputFiles, Wildcards
from snakemake.settings.types import DeploymentMethod
from snakemake.utils import update_config

# A checkout has the library beside it, even if it was not installed, as under environment.yml.
sys.path.insert(0, os.path.join(str(workflow.current_basedir), "..", "..", "scripts"))

from dkqs.numerics.jit import has_no_kernels
from dkqs.paper import require_studies
from dkqs.paper.figures import FIGURES
from dkqs.reading.yaml_config import read_config, require_whole_entries
from dkqs.workflow.config import parse_config
from dkqs.workflow.jobs import slurm
from dkqs.workflow.jobs.shares import load_work
from dkqs.workflow.jobs.solve import shared_tables
from dkqs.workflow.jobs.stopping import stop_on_sigterm
from dkqs.workflow.plan import (
    failures_of,
    last_receipt,
    make_plan,
    publish,
    receipt_of,
    run_name,
)
from dkqs.workflow.report.run_summary import run_summary
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.ledger import Ledger
from dkqs.workflow.stored.provenance import PACKAGE, WORKFLOW, digest
from dkqs.workflow.tables import describe_failures

ENVIRONMENT = str(WORKFLOW / "environment.yml")
# The rules write results/..., which a workflow that uses this one as a module may move.
RESULTS = Results(os.path.abspath(workflow.modifier.modify_path("results/")))
IS_MODULE = not workflow.modifier.is_main_snakefile()
OF_FITS = workflow.current_basedir.join("../report/fit.rst")  # their caption
# Workers that fit or draw run where the user is, perhaps on a shared login node.
MOST_WORKERS = 4
USES_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method

# In variables and not in the commands, which Snakemake would run again when a checkout moves.
os.environ.update(
    DKQS_PYTHON="python" if USES_CONDA else sys.executable,
    DKQS_SCRIPTS=str(WORKFLOW / "scripts"),
    DKQS_PROFILES=str(WORKFLOW / "workflow" / "profiles"),
)
if USES_CONDA and PACKAGE.parent != WORKFLOW / "scripts":
    # The environment must see an installed dkqs, but not the packages that are installed beside it.
    link = Path(".snakemake/dkqs-library").absolute() / digest(bytes(PACKAGE)) / "dkqs"
    link.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        link.symlink_to(PACKAGE)
    os.environ.update(DKQS_LIBRARY=str(link.parent))


def script(name, arguments="{input.run:q}"):
    """The command that runs scripts/<name>.py."""
    library = 'PYTHONPATH="$DKQS_LIBRARY" ' if "DKQS_LIBRARY" in os.environ else ""
    return (
        f'{library}"$DKQS_PYTHON" "$DKQS_SCRIPTS"/{name}.py {arguments} >{{log:q}} 2>&1'
    )


def stop(message, status):
    """Exit at once. Snakemake would turn SystemExit into a traceback and status 1."""
    sys.stdout.flush()
    print(f"dkqs: {message}", file=sys.stderr, flush=True)
    os._exit(status)


@contextlib.contextmanager
def exit_on_bad_input():
    try:
        yield
    except (ValueError, OSError) as error:
        stop(error, 2)
    except KeyboardInterrupt:
        stop("interrupted", 130)


def figure_files(names, formats=("pdf", "png")):
    return expand("results/figures/{name}.{format}", name=names, format=formats)


def previews(names):
    return expand("results/previews/{name}.webp", name=names)


def for_study(name, path, caption, **more):
    """Mark a study's file for Snakemake's own report."""
    return report(path, caption, category="Studies", subcategory=name, **more)


def figure_of_study(name):
    return for_study(name, f"results/figures/study_{name}.png", "../report/study.rst")


def announce_sigterm():
    logger.info("dkqs: stopped by SIGTERM", extra={"is_interruption": True})


def figures_of_fits(wildcards):
    """List the fits' figures for that report. They are no rule's output, or Snakemake would remove their folder."""
    if workflow.executor_plugin:  # a run, which may replace them
        return []
    return [
        for_study(name, f"results/figures/fits/{name}", OF_FITS, patterns=["{fit}.png"])
        for name in STUDIES
        if (RESULTS.figures / "fits" / name).is_dir()
    ]
