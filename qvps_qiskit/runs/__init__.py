"""Cards, run folders, chunks and workers."""
