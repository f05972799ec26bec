"""The step-through viewer."""
