"""The workflow's config, checked."""

from dkqs.workflow.config.whole import AnyStudy, Config, parse_config, varying

__all__ = ["AnyStudy", "Config", "parse_config", "varying"]
