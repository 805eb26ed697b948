"""Between episodes: checking an episode's claims, and starting clean from where the grid then stands."""
