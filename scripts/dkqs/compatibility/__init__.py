"""What keeps the programs of earlier releases running. Nothing else in the package knows an old name."""
