"""Errors that a user can act on. The command line prints them without a traceback."""


class ConfigError(ValueError):
    """A graph or a config cannot be used as given."""

    def __init__(self, place: str, problem: str) -> None:
        super().__init__(place, problem)
        self.place, self.problem = place, problem

    def __str__(self) -> str:
        return f"{self.place}: {self.problem}"


class CheckpointError(ValueError):
    """A checkpoint cannot be written or read, or belongs to something else."""


class RunError(RuntimeError):
    """A run cannot go on: it met a limit, or data that it was told not to accept."""
