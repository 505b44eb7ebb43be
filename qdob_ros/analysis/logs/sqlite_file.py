"""Reads rosbag2's SQLite storage, as far as it is whole, and never writes beside it."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from qdob_ros.analysis.logs.storage import Route, Topic
from qdob_ros.errors import InputError

SQLITE_MAGIC = b"SQLite format 3\0"


def read_sqlite(path: Path, route: Route) -> bool:
    """Hand every message to its sink. Return false if the file is cut short or damaged."""
    with path.open("rb") as file:
        page_size = int.from_bytes(file.read(18)[16:], "big")
    partial_page = path.stat().st_size % (page_size if page_size > 1 else 1 << 16)
    journal = path.with_name(f"{path.name}-wal")
    if not partial_page and not journal.is_file():
        return _read(f"{path.resolve().as_uri()}?immutable=1", path.name, route)
    # Applying a crashed recorder's journal changes the file, and SQLite would fill a partial
    # page with zeros, which look like measurements. So both are mended in a copy.
    with TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(path, Path(folder) / "copy.db3"))
        os.truncate(copy, path.stat().st_size - partial_page)
        if journal.is_file():
            shutil.copyfile(journal, f"{copy}-wal")
        return _read(copy.as_uri(), path.name, route) and not partial_page


def _read(address: str, name: str, route: Route) -> bool:
    with closing(sqlite3.connect(address, uri=True)) as database:
        database.text_factory = lambda data: data.decode(errors="replace")
        try:
            # This makes SQLite accept a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            tables = {row[0] for row in database.execute("SELECT name FROM sqlite_master")}
            if tables and not {"topics", "messages"} <= tables:
                raise InputError(f"{name} is an SQLite database, but not a rosbag.")
            definitions = {}
            if "message_definitions" in tables:
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definitions = dict(database.execute(query))
            sinks = {
                number: route(Topic(str(topic), str(kind), str(definitions.get(kind) or "")))
                for number, topic, kind in database.execute("SELECT id, name, type FROM topics")
            }
            wanted = [number for number, sink in sinks.items() if sink is not None]
            query = (
                "SELECT topic_id, timestamp, data FROM messages NOT INDEXED "
                f"WHERE topic_id IN ({', '.join('?' * len(wanted))})"
            )
            for number, recorded, data in database.execute(query, wanted):
                sink = sinks[number]
                if sink is None or not isinstance(data, bytes) or not isinstance(recorded, int):
                    return False
                sink(recorded, data)
        except sqlite3.DatabaseError:
            return False
    return True
