"""The exported functions, and the objects that they return."""
