"""Tables, pictures and the report of a solved flow."""
