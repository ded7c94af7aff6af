"""The stages from a config to solves, tables, fits, figures and the report. None knows of Snakemake."""
