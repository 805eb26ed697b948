"""Channels and streams that cannot be trusted. They are checked at routine intervals, and have events of their own."""

from .channels import ChannelHealth
from .installation import InstallationHealth
from .noise import NoiseHealth
from .stream import StreamHealth

__all__ = ["ChannelHealth", "InstallationHealth", "NoiseHealth", "StreamHealth"]
