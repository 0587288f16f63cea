"""Cut rounds into jobs, send and collect them, and keep their bits and their bills."""
