"""The only code that handles raw addresses or writes LLVM. Nothing here knows the game's rules.

Each device stays because ``tests/benchmarks/native.py`` shows what it gains.

memory
    Arrays, functions and generators at an address.
terms, group
    A game's terms are compiled into functions which kernels call by address. So a kernel is
    compiled once for all games, and a user's term costs what a built-in one does.
network_type
    A network is passed as two machine words, not as five arrays.
vectors
    Vector instructions for loops that numba does not vectorise, and a log read from the bits.
"""
