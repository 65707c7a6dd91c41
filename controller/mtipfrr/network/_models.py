"""The random models' names and parameters."""

from __future__ import annotations

from collections.abc import Mapping

from mtipfrr._errors import InputError

# The defaults are those of Table 5.1 in Cevher's thesis.
MODELS: dict[str, dict[str, float]] = {
    "waxman": {"alpha": 0.15, "beta": 0.2},
    "ba": {},
    "ba2": {"p": 0.01, "q": 0.0},
    "glp": {"p": 0.2, "beta": 0.6},
}
PARAMETERS = ("alpha", "beta", "p", "q")


def model_parameters(model: str, given: Mapping[str, float]) -> dict[str, float]:
    if model not in MODELS:
        raise InputError(f"there is no model {model!r}; choose from {', '.join(MODELS)}")
    if unknown := given.keys() - MODELS[model].keys():
        raise InputError(f"{model} has no parameter {min(unknown)}")
    values = {**MODELS[model], **given}
    p, q = values.get("p", 0), values.get("q", 0)
    if not (p >= 0 and q >= 0 and p + q <= 0.99):
        raise InputError("p and q must not be negative, and must add up to at most 0.99")
    if model == "waxman" and not (0 < values["alpha"] <= 1 and 0.01 <= values["beta"] <= 1):
        raise InputError("waxman needs alpha above 0 and beta from 0.01, both at most 1")
    if model == "glp" and not -1e6 < values["beta"] < 1:
        raise InputError("glp needs beta below 1")
    return values
