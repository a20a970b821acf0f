"""Write rows of text, numbers and moments as ods and xls, for which the tests have no library."""

import struct
import zipfile
from datetime import datetime, timedelta

_ODS = "application/vnd.oasis.opendocument.spreadsheet"
_OPEN_DOCUMENT = "urn:oasis:names:tc:opendocument:xmlns"
_SECTOR = 512
_FREE, _END, _TABLE = -1, -2, -3


def write_ods(path, rows):
    def cell(value):
        if isinstance(value, str):
            return f'office:value-type="string"><text:p>{value}</text:p>'
        if isinstance(value, datetime):
            return f'office:value-type="date" office:date-value="{value.isoformat()}">'
        return f'office:value-type="float" office:value="{value}">'

    def row(values):
        cells = "".join(f"<table:table-cell {cell(value)}</table:table-cell>" for value in values)
        # LibreOffice pads every row to the width of the sheet.
        padding = '<table:table-cell table:number-columns-repeated="1000"/>'
        return f"<table:table-row>{cells}{padding}</table:table-row>"

    spaces = " ".join(f'xmlns:{n}="{_OPEN_DOCUMENT}:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", _ODS)
        archive.writestr(
            "META-INF/manifest.xml",
            f'<manifest:manifest xmlns:manifest="{_OPEN_DOCUMENT}:manifest:1.0"/>',
        )
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="March">{"".join(map(row, rows))}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def write_xls(path, rows):
    """Excel 97: BIFF8 records, in the one stream of a compound file."""

    def record(kind, layout="", *values, text=b""):
        content = struct.pack("<" + layout, *values) + text
        return struct.pack("<HH", kind, len(content)) + content

    def begin(part):
        return record(0x809, "HH12x", 0x600, part)

    def cell(row, column, value):
        if isinstance(value, str):
            return record(
                0x204, "4HB", row, column, 0, len(value), 1, text=value.encode("utf-16le")
            )
        if dated := isinstance(value, datetime):
            value = (value - datetime(1899, 12, 30)) / timedelta(days=1)
        return record(0x203, "3Hd", row, column, dated, value)

    def book(sheet_at):
        general, date_and_time = (record(0xE0, "HH16x", 0, style) for style in (0, 22))
        sheet = record(0x85, "IHBB", sheet_at, 0, 5, 0, text=b"March")
        return begin(0x05) + general + date_and_time + sheet + record(0x0A)

    cells = [cell(at, *each) for at, row in enumerate(rows) for each in enumerate(row)]
    stream = book(len(book(0))) + begin(0x10) + b"".join(cells) + record(0x0A)
    path.write_bytes(_compound_file(stream))


def _compound_file(stream):
    """The header, a sector for the allocation table, one for the directory, and the stream."""

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16le")
        return struct.pack("<64sHBB3i36xiQ", name, len(name), kind, 1, -1, -1, child, start, size)

    sectors = max(-(-len(stream) // _SECTOR), 8)
    table = [_TABLE, _END, *range(3, 2 + sectors), _END]
    header = struct.pack(
        "<8s16x5H10x9i",
        *(bytes.fromhex("d0cf11e0a1b11ae1"), 0x3E, 3, 0xFFFE, 9, 6),
        *(1, 1, 0, 4096, _END, 0, _END, 0, 0),
    )
    directory = entry("Root Entry", 5, 1, _END, 0) + entry("Workbook", 2, -1, 2, sectors * _SECTOR)
    return (
        header.ljust(_SECTOR, b"\xff")
        + struct.pack("<128i", *table, *[_FREE] * (128 - len(table)))
        + directory.ljust(_SECTOR, b"\0")
        + stream.ljust(sectors * _SECTOR, b"\0")
    )
