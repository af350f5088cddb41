"""The part of the sas7bdat and sas7bcat formats that the tests need: 32-bit, little-endian, numbers."""

import struct

_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_CATALOG_MAGIC = _MAGIC[:15] + b"\x63" + _MAGIC[16:]
_HEADER, _PAGE = 1024, 4096
_DATA_PAGE, _WITH_DELETED = 0x100, 0x80


def _packed(size, *fields):
    block = bytearray(size)
    for offset, form, *values in fields:
        struct.pack_into(f"<{form}", block, offset, *values)
    return bytes(block)


def _file(magic, kind, pages):
    start = (32, "8B", 0x22, 0x22, 0, 0x22, 0x22, 1, 2, ord("1"))
    sizes = (196, "3I", _HEADER, _PAGE, len(pages))
    fields = [(0, "32s", magic), start, (70, "B", 20), (84, "8s", b"SAS FILE"), (156, "8s", kind), sizes]
    return _packed(_HEADER, *fields, (216, "8s", b"9.0401M3")) + b"".join(pages)


def write_sas(path, columns, formats=(), deleted=(), rows_a_page=7):
    """`columns` maps names to numbers, `formats` names to formats, and `deleted` lists the rows to flag."""
    names, rows = list(columns), list(zip(*columns.values(), strict=True))
    width, text = 8 * len(names), bytearray(28)

    def stored(word):
        text.extend(word.encode().ljust(-(-len(word) // 4) * 4))
        return 0, len(text) - -(-len(word) // 4) * 4, len(word)

    named = [(12 + 8 * i, "3H", *stored(name)) for i, name in enumerate(names)]
    shown = [stored(dict(formats).get(name, "")) for name in names]
    typed = [(12 + 12 * i, "IIHB", 8 * i, 8, 4, 1) for i in range(len(names))]
    struct.pack_into("<H", text, 0, len(text) - 8)
    counts = [(20, "3I", width, len(rows), len(deleted)), (36, "I", len(names)), (52, "I", _PAGE)]
    subheaders = [
        _packed(480, (0, "I", 0xF7F7F7F7), *counts),
        _packed(12, (0, "II", 0xF6F6F6F6, len(names))),
        struct.pack("<I", 0xFFFFFFFD) + text,
        _packed(20 + 8 * len(names), (0, "IH", 0xFFFFFFFF, 8 + 8 * len(names)), *named),
        _packed(20 + 12 * len(names), (0, "IH", 0xFFFFFFFC, 8 + 12 * len(names)), *typed),
        *(_packed(52, (0, "I", 0xFFFFFBFE), (34, "3H", *form)) for form in shown),
    ]
    fields, end = [(16, "3H", 0, len(subheaders), len(subheaders))], _PAGE
    for i, subheader in enumerate(subheaders):
        end -= len(subheader)
        fields += [(24 + 12 * i, "II", end, len(subheader)), (end, f"{len(subheader)}s", bytes(subheader))]
    pages = [_packed(_PAGE, *fields)]
    for start in range(0, len(rows), rows_a_page):
        held = rows[start : start + rows_a_page]
        flags = sum(0x80 >> (row - start) for row in deleted if start <= row < start + rows_a_page)
        values = [value for row in held for value in row]
        head = (16, "2H", _DATA_PAGE | (_WITH_DELETED if flags else 0), len(held))
        pages.append(_packed(_PAGE, head, (24, f"{len(values)}dB", *values, flags)))
    path.write_bytes(_file(_MAGIC, b"DATA", pages))
    return path


def write_catalog(path, name, labels):
    """One numeric format."""
    count = len(labels)
    codes = b"".join(
        _packed(30, (2, "H", 24), (10, "I", i), (22, "8s", struct.pack(">d", -code))) for i, code in enumerate(labels)
    )
    texts = b"".join(_packed(10, (8, "H", len(text))) + text.encode() + b"\0" for text in labels.values())
    block = _packed(106, (8, "8s", name.encode().ljust(8)), (38, "2I", count, count)) + codes + texts
    index = _packed(_PAGE, (856, "4sIH", b"XLSR", 4, 16), (856 + 50, "c", b"O"))
    values = _packed(_PAGE, (22, "H", len(block)), (32, f"{len(block)}s", block))
    path.write_bytes(_file(_CATALOG_MAGIC, b"CATALOG", [bytes(_PAGE), index, bytes(_PAGE), values]))
