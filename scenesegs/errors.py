"""The one error and the one warning that users are meant to see."""


class ScenesegsError(ValueError):
    """Bad input or a failed resource. The message names the cause and the remedy."""


class ScenesegsWarning(UserWarning):
    """The run goes on, but its result may not be what the user means."""
