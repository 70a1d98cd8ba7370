"""The problem: observations, synthetic matrices, splits and the fitted model."""
