"""The exceptions that streamuq raises."""


class StreamuqError(Exception):
    """The root of every error that streamuq raises on purpose."""


class InputError(StreamuqError, ValueError):
    """A value, event, option or file was refused. Nothing has changed.

    `code` is the machine-readable cause that an `error` message carries.
    """

    def __init__(self, message: str, code: str = "invalid_field") -> None:
        super().__init__(message)
        self.code = code


class ServiceError(StreamuqError):
    """The service could not be started or reached."""


class ServiceTimeoutError(ServiceError, TimeoutError):
    """The service did not answer in time."""


class AccessError(ServiceError):
    """The service did not accept the client's key, or the client has none."""


class StoreError(StreamuqError):
    """Stored state is in use, damaged, too new, or cannot be written. It was left as it is."""


class StoreLostError(ServiceError):
    """The store was taken over, or its server was lost. Only a fresh recovery can go on."""
