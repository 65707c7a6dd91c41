"""Pictures and pages of a network: the report, figures for papers, and the live page."""
