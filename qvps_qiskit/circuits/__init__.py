"""Gates, fragments, stitching and drawing."""
