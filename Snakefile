from snakemake.utils import min_version

min_version("9.0")

# A config that the user passes stands alone; Snakemake would merge the default into it.
if not workflow.config_settings.configfiles:

    configfile: f"{workflow.basedir}/config/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/present.smk"


rule all:
    default_target: True
    input:
        rules.figures.input,
        "results/report.html",
