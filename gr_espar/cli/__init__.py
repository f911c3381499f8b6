"""The espar command: one subcommand a module, and no signal processing."""
