"""The model `simulation`: one engine, over the kernels of each space. docs/architecture.md describes it."""
