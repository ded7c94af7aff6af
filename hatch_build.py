"""Puts the workflow into the wheel from where it stands, so there is no second copy to keep."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

WORKFLOW = (
    "Snakefile",
    "environment.yml",
    "workflow/**/*.*",
    "config/*.*",
    "scripts/*.py",
    "workflow/Snakefile",
)


class BundleWorkflow(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            for path in (path for pattern in WORKFLOW for path in Path(self.root).glob(pattern)):
                build_data["force_include"][str(path)] = f"dkqs/bundled/{path.relative_to(self.root)}"
