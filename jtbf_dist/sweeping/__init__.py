"""The plan of missing work, one task's work, and the driver that runs tasks on Ray."""
