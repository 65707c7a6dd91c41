"""What a plan does to packets: the verifier, sets of failures, comparisons and studies."""

__all__ = [
    "_cases",
    "_comparison",
    "_cuts",
    "_failure_sets",
    "_metrics",
    "_study",
    "_traces",
    "_verdict",
    "_verify",
    "_verify_flood",
    "_what_if",
]
