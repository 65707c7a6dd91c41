"""Network -> Plan, one module for each scheme."""
