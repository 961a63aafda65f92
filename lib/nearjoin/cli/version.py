"""The version of the installed package."""


def version() -> str:
    from importlib import metadata  # It takes as long as all of --help.

    try:
        return metadata.version("nearjoin")
    except metadata.PackageNotFoundError:  # A checkout or a zip that was never installed.
        return "unknown"
