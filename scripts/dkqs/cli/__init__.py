"""The `dkqs` command."""

from dkqs.cli.commands import main

__all__ = ["main"]
