"""The second stage: from samples to marks, by one clock for the whole stream (theory.md, Synchronise)."""
