"""The first stage: from samples to emissions, each a stretch of time and frequency (theory.md, Detect).

Frequencies in this package are in cycles a sample, and noise is given as the power of one sample.
"""
