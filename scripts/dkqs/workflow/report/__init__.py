"""The outputs for the user: the report, the summary on the terminal, and the exported tables."""
