"""The readers of road networks and trip tables. `gmot_flow.read` chooses among them."""
