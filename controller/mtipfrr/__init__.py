"""Fast reroute for OpenFlow networks.

The commands are the public interface. Every module whose name starts with an underscore is
private and may change in any release.
"""

__version__ = "0.1.0"
