"""Plan -> OpenFlow rules, and the difference between two sets of rules."""
