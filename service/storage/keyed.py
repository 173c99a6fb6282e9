"""A deployment that has had API keys does not come back open by accident."""

import sqlalchemy as sa

from service.errors import StartupError
from service.logs import log
from service.settings import Settings
from service.storage.database import Database, lock
from service.storage.orm import MarkRow

_MARK = "has had keys"


def check_keys(database: Database, settings: Settings) -> None:
    """Remember that this server has keys, or refuse to go on if it has lost them."""
    with database.transaction() as session:
        lock(session.connection(), "keys")
        marked = session.get(MarkRow, _MARK) is not None
        if settings.has_keys and not marked:
            session.add(MarkRow(name=_MARK))
        elif marked and not settings.has_keys:
            if not settings.forget_keys:
                raise StartupError(
                    f"Refusing to serve without API keys: the database {database} has been served "
                    "with keys. Set BOULEVARD_API_KEYS, to the old keys or to new ones. To open it "
                    "on purpose, start once with BOULEVARD_FORGET_KEYS=true."
                )
            session.execute(sa.delete(MarkRow).where(MarkRow.name == _MARK))
            log.warning("This deployment no longer needs keys, as BOULEVARD_FORGET_KEYS asks")
