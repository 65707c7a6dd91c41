"""The Mininet lab. Its public interface is the `mtipfrr-lab` command."""

__all__: list[str] = []
