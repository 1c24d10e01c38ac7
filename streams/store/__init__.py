"""The SQLite database of a single process, and of a board: history, the ward's state, and delivery's progress."""
