"""Gates, fragments and stitching."""
