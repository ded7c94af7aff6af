"""The models. Each knows its states and its step; `dkqs.registry` lists them."""
