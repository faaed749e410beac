"""cBioPortal's clinical files, with four or five lines about the columns above their names."""

import itertools
import re
from collections.abc import Iterator

from mediencoder.io.delimited import read_delimited
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import Line
from mediencoder.io.table import Table

_TYPE = rb'[#" ]*(?:STRING|NUMBER|BOOLEAN)[" ]*'
_TYPES = rb"^(?=[^\n]*#)%b(?:[\t,;]%b)+" % (_TYPE, _TYPE)
_COMMENT = re.compile(rb'(^|[\t,;])[" ]*#|^[\s,;"]*$')


def _read(request: Request) -> Table:
    def rows() -> Iterator[Line]:
        below = itertools.dropwhile(lambda line: not re.match(_TYPES, line[1], re.IGNORECASE), request.lines())
        return itertools.dropwhile(lambda line: _COMMENT.search(line[1]), below)

    return read_delimited(request, rows)


CBIOPORTAL = Format("cBioPortal", _read, first_lines=_TYPES)
