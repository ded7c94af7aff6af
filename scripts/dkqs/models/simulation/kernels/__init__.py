"""The compiled loops that move one configuration. Each is specialised to a space and a kind of time."""
