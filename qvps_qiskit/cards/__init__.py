"""What the user asks for, checked and worked out."""
