"""The model `splitting`: lifetimes that no simulation could wait for."""
