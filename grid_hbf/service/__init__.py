"""The monitor as a service: its watch over a live source, its folder and its webhook."""
