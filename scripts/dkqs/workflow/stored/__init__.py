"""The results folder: its layout, its files, and what is whose."""
