"""Schedules, cutting a stream into dwells, and recovering switch timing."""
