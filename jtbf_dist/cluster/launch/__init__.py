"""Launch files for clusters, and sending a command to one as a job."""
