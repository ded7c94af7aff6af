"""Tables and configs, as people and their programs save them."""
