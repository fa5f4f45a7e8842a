"""From roads and trips in physical units to a flow in whole steps."""
