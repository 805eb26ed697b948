"""What comes in: which packet and which channels of a frame to believe, and what the user announces."""
