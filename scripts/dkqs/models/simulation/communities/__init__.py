"""The simulation of several well-mixed species."""
