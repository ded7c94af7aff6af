"""The fits of a study: from its rows to its findings."""

from dkqs.workflow.analyses.registry import ANALYSES

__all__ = ["ANALYSES"]
