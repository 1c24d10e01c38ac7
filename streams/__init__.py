"""The engine: wards of monitors, the Faust worker, its checkpoints, the sinks and the board.

These are used through the commands, topics and routes. The package has no public Python names.
"""

__all__: list[str] = []
