"""Headers of other programs' results in which a column does not mean what its name usually does."""

import datetime as dt

from .collected import Collected
from .columns import plain
from .rows import Row

#: The columns by which a program's table is known, and the names that say what some of its columns hold.
_RENAMINGS = [
    # Chirpity's label is a note such as "Nocmig".
    ({"detectionstart", "detectionend", "commonname", "callcount"}, {"label": "Chirpity label"}),
    # Kaleidoscope measures bats' calls in kHz, and others in Hz.
    ({"infile", "fc", "fmin", "fmax"}, {"fmin": "Fmin (kHz)", "fmax": "Fmax (kHz)"}),
    ({"sourceid", "offset", "logits"}, {"offset": "start"}),  # Perch
]
#: BirdNET-Analyzer puts its confidence where Kaleidoscope itself has a distance.
_BIRDNET_AS_KALEIDOSCOPE = ["indir", "folder", "infile", "offset", "duration", "top1match", "top1dist"]


def in_usual_words(rows: list[Row], out: Collected) -> list[Row]:
    """The rows of a table, with what is peculiar to its program put as other tables have it."""
    for index, header in enumerate(rows[:20]):
        names = [plain(cell) for cell in header.cells[:100]]
        renamed = next((new for marks, new in _RENAMINGS if marks <= set(names)), {})
        if names == _BIRDNET_AS_KALEIDOSCOPE:
            renamed = {"top1dist": "confidence"}
        if names[1:] == ["start", "end", "embedding"]:
            raise out.error(header.place, "this is a table of embeddings, which holds no labels.")
        if renamed:
            usual = header._replace(cells=[renamed.get(plain(cell), cell) for cell in header.cells])
            table = [usual, *(row for row in rows[index + 1 :] if row.cells != header.cells)]
            return _with_durations(table, names, out) if "detectionend" in names else table
    return rows


def _with_durations(table: list[Row], names: list[str], out: Collected) -> list[Row]:
    """Chirpity gives the start in seconds, but the end only as a time of day."""
    header, *rows = table
    timed = [header._replace(cells=["duration", *header.cells])]
    for row in rows:
        cells = [row.cell(names.index(name)) for name in ("detectionstart", "detectionend")]
        try:
            start, end = map(dt.datetime.fromisoformat, cells)
        except ValueError as error:
            cause = f"there is no end in seconds, and {' to '.join(cells)} is not as Chirpity writes its times."
            raise out.error(row.place, cause) from error
        if not all(cell.count(":") == 2 for cell in cells):
            raise out.error(row.place, f"there is no end in seconds, and the end {cells[1]} has lost its seconds.")
        timed.append(row._replace(cells=[str((end - start).total_seconds()), *row.cells]))
    return timed
