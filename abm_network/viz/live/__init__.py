"""The live app, on Solara."""
