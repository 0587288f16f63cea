"""What every other part needs: errors, limits, array helpers and safe file access."""
