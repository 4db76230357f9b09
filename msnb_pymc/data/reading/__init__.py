"""Tables as people save them, to one frame. `table.read_table` is the way in."""
