"""Tell whoever listens which stage a job has reached. By default nobody does."""

import logging

logger = logging.getLogger("nearjoin.progress")


def begin_stage(name: str, *, input_accepted: bool = False) -> None:
    """The stage before is over. With `input_accepted`, so are the checks for mistakes."""
    logger.info("%s", name, extra={"input_accepted": input_accepted})
