"""What a run leaves: its tables in memory and its folder."""
