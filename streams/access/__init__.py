"""Who may see and act on the board, and the record of who did."""
