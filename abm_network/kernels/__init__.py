"""Compiled code. Kernels allocate nothing, hold no lock, and know no names."""
