"""Raw addresses and LLVM."""
