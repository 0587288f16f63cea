"""Answers without sampling: the prediction and the step error."""
