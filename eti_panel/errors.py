"""The errors that eti-panel raises on purpose. No message holds an id or one person's value."""


class EtiError(Exception):
    """Something that the user can mend. The command line prints the message and exits with status 2."""


class StudyError(EtiError):
    """The study file or an argument is at fault."""


class DataError(EtiError):
    """An input table is at fault."""


class EstimationError(EtiError):
    """A sample cannot identify the model. With `by`, the group gets a null estimate and the others go on."""
