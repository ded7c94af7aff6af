"""Long work that survives its process, and that several processes can share.

A computation here is deterministic, so it goes on by running again from its start. Each costly piece has a
name that fixes its content, and is read instead of computed if it is stored. So the result is that of an
unbroken run, and a checkpoint that is missing or damaged costs only time.
"""

from dkqs.checkpoints.folder import CARRIED, LASTING, Checkpoints, Paused
from dkqs.checkpoints.pieces import (
    apart,
    are_kept,
    for_one_call,
    in_parts,
    in_passing,
    in_turn,
    keep,
    kept_in,
    name_of,
    recall,
    remembered,
    stored_names,
)

__all__ = [
    "CARRIED",
    "LASTING",
    "Checkpoints",
    "Paused",
    "apart",
    "are_kept",
    "for_one_call",
    "in_parts",
    "in_passing",
    "in_turn",
    "keep",
    "kept_in",
    "name_of",
    "recall",
    "remembered",
    "stored_names",
]
