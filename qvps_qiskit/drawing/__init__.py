"""Show circuits as pictures, text and OpenQASM 3."""
