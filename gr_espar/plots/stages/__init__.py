"""What each stage of the receiver made of a run, drawn or saved."""
