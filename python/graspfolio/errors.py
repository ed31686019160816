"""What can go wrong. Each message names the place, the cause and a remedy."""


class GraspfolioError(Exception):
    """Any failure of the engine."""


class DataError(GraspfolioError, ValueError):
    """The data, a book or an argument is not valid: a missing label, a duplicate, a NaN or a wrong shape."""


class MandateError(GraspfolioError, ValueError):
    """The mandate has an unknown key, contradicts itself, or does not fit the data."""


class UsageError(GraspfolioError, ValueError):
    """An option is unknown, or has a value that cannot be read."""


class FileError(GraspfolioError, OSError):
    """A file or folder cannot be read or written."""


class ScriptError(GraspfolioError):
    """A script has a mistake, or passed one of its limits."""


class SolverError(GraspfolioError):
    """A solver failed, or there is no portfolio where one is needed."""


class Note(UserWarning):
    """Something that the program would note, such as a band that the data has no column for.

    Attributes:
        kind: `reading` (how a table or a book was read), `default` (what stands in for missing data), `mandate` (a part
            that does not do what it may seem to), `suspect` (data that may make a result wrong) or `run`.
    """

    def __init__(self, text: str = "", kind: str = "reading") -> None:
        super().__init__(text)
        self.kind = kind
