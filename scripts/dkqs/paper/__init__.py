"""Atman and Dickman's paper: its figures and its claims."""

from dkqs.paper.studies import require_studies

__all__ = ["require_studies"]
