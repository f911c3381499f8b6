"""The coupling matrix C of coherent arrays, and measured ESPAR models."""
