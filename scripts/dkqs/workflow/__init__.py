"""From a config to stored solves, tables, fits, figures and the report. It knows nothing of Snakemake."""
