"""The logger plugin of `dkqs run`."""

from snakemake_logger_plugin_dkqs.handler import LogHandler

__all__ = ["LogHandler"]
