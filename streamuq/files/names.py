"""Finding a column by its name, as given or as commonly used."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from streamuq._checks import one_of
from streamuq.errors import InputError
from streamuq.files.tabular import Tabular

OBVIOUS = {
    role: set(names.split())
    for role, names in {
        "forecast": "forecast forecasts fcst yhat ypred prediction predictions predicted pred",
        "outcome": "outcome outcomes actual actuals obs observed observation observations ytrue y",
        "stream": "stream uniqueid",
        "time": "time ds timestamp datetime date datum",
    }.items()
}


def plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", plain(name))


def _first(header: list[str], *tests: Callable[[str], object]) -> list[int]:
    for test in tests:
        if places := [place for place, name in enumerate(header) if test(name)]:
            return places
    return []


def same(wanted: str, header: list[str]) -> list[int]:
    return _first(header, lambda name: name == wanted, lambda name: bare(name) == bare(wanted))


def named(wanted: str, header: list[str]) -> list[int]:
    """The places of the columns with this name, or else of those whose names begin with it."""
    return same(wanted, header) or _first(header, lambda n: plain(n).startswith(plain(wanted)))


def matching(pattern: str, header: list[str]) -> list[int]:
    """The columns whose names, without case, spaces, hyphens and underscores, fit the pattern."""
    return _first(header, lambda name: re.fullmatch(pattern, bare(name)))


def obvious(role: str, header: list[str]) -> list[int]:
    """The places of the columns whose names suggest this role, by the first test that any pass."""
    names = OBVIOUS[role]
    words = set() if role == "stream" else names - {"y"}
    return _first(
        header,
        lambda name: bare(name) == role,
        lambda name: bare(re.sub(r"[(\[].*", "", name)) in names,
        lambda name: words.intersection(re.findall(r"[^\W\d_]+", plain(name))),
    )


def are_numbered(several: list[str]) -> bool:
    """Whether there are several names, and they differ only in their numbers."""
    return len(set(several)) > 1 and len({re.sub(r"\d+", "0", name) for name in several}) == 1


def only(flag: str, places: list[int], table: Tabular) -> int:
    """The one place among `places`. With none or several, the error says which flag to give."""
    if len(places) == 1:
        return places[0]
    names = ", ".join(repr(table.header[p][:80]) for p in places or range(len(table.header)))
    cause = f"could take its {flag} from" if places else f"has no obvious {flag} among"
    raise InputError(f"{table.name} {cause} {names}; name one column with --{flag}")


def find(flag: str, wanted: str, table: Tabular) -> int:
    """The place of the one column that a flag names."""
    if not (places := named(wanted, table.header)):
        one_of(f"--{flag} column", wanted, table.header)
    return only(flag, places, table)


def listed(wanted: str | Sequence[str], header: list[str]) -> list[str]:
    """The names that a flag gives. Commas part several, unless they belong to one."""
    if not isinstance(wanted, str):
        return list(wanted)
    return [wanted] if named(wanted, header) else [name.strip() for name in wanted.split(",")]


def unused(name: str, header: list[str]) -> str:
    """A name for a new column."""
    return unused(f"{name}*", header) if same(name, header) else name


def label(cell: str) -> str:
    """One spelling for cells that name the same thing in two files, such as 01 and 1.0."""
    if whole := re.fullmatch(r"0*(\d+)(?:\.0+)?", cell):
        return whole[1]
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)
