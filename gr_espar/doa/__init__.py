"""Correlations, and the estimators that turn them into bearings."""
