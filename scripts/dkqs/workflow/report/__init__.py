"""What a run tells its user: the report, the last word on the terminal, and the exported tables."""
