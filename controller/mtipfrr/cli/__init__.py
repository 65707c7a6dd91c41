"""The mtipfrr command."""
