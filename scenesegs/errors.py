"""The one error and the one warning that users are meant to see."""

# Not `from ... import`, which the kernel cache follows: a new flag would recompile every kernel.
import scenesegs.flags as flags


class ScenesegsError(ValueError):
    """Bad input or a failed resource. The message names the cause and the remedy.

    Examples
    --------
    >>> import scenesegs as ss
    >>> try:
    ...     ss.open_scene("missing.tif")
    ... except ss.ScenesegsError as error:
    ...     print(error)
    missing.tif does not exist. Check the path.
    """

    def __str__(self) -> str:
        # Worded when it is read, since a worker cannot know whether a command sent its job.
        return flags.in_users_words(super().__str__())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class ScenesegsWarning(UserWarning):
    """The run goes on, but its result may not be what the user means.

    Examples
    --------
    >>> import scenesegs as ss
    >>> town = ss.make_town(128)
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ss.ScenesegsWarning):
    ...     ss.train(town.scene, town.samples, "watershed", optimizer="pattern", mutation=0.5)
    Traceback (most recent call last):
    scenesegs.errors.ScenesegsWarning: mutation= has no effect, since pattern does not mutate.
    """
