"""The figures and the claims of the paper: Atman and Dickman, Phys. Rev. E 66, 046135 (2002)."""

from dkqs.paper.studies import require_studies

__all__ = ["require_studies"]
