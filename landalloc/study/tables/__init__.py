"""Tables as people save them. `table.read_table` is the way in."""
