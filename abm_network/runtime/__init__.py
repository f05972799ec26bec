"""What every run needs: files, limits, settings, checkpoints and parallel work."""
