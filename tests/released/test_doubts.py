"""The checks of a reading doubt none of the released tables."""

from streamuq.errors import InputError
from streamuq.files.columns import Columns
from streamuq.files.reader import Reader


def test_no_released_table_is_doubted(archive):
    read = 0
    for path in sorted(archive(2, "tables").folder.rglob("*.csv")):
        try:
            reader = Reader(path, Columns(), checked=False)
        except InputError:
            # It never could be read without flags.
            continue
        with reader:
            assert (reader.review.refusal, reader.review.warnings) == (None, []), path.name
        read += 1
    assert read >= 6
