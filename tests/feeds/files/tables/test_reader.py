import csv
import gzip
import io
import math
import os
from datetime import date, time

import pytest
import xlsxwriter
import zstandard

from premwatch.errors import InputError
from premwatch.feeds.files.tables import delimited
from premwatch.feeds.files.tables.reader import LINE, having, open_table
from premwatch.records.times import new_york_ns
from premwatch.settings.files import FileSettings
from premwatch.text import decode_text
from tests.support.chain_files import as_csv, assert_same, plain_rows


@pytest.fixture
def table(saved):
    def table(content, **settings):
        opened = open_table(saved(content), having(["a"]), FileSettings(**settings))
        return opened, opened.read(max_rows=1000)

    return table


def respelled(days="%Y-%m-%d", numbers=str, **dialect):
    def spell(cell):
        if isinstance(cell, date):
            return cell.strftime(days) if days else (cell - date(1899, 12, 30)).days
        return numbers(cell) if isinstance(cell, float) else cell

    return as_csv([{k: spell(v) for k, v in row.items()} for row in plain_rows()], **dialect)


def european(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


SAVINGS = {
    "byte-order mark": lambda: respelled().encode("utf-8-sig"),
    "utf-16": lambda: respelled(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda: respelled().encode("utf-16-be"),
    "cp1252": lambda: f"Cotações de opções\n{respelled()}".encode("cp1252"),
    "cp932": lambda: f"オプション価格の一覧表\n{respelled()}".encode("cp932"),
    "old mac": lambda: respelled(lineterminator="\r"),
    "decimal commas": lambda: respelled("%d.%m.%Y", european, delimiter=";"),
    "quoted decimal commas": lambda: respelled(numbers=european),
    "thousands commas": lambda: respelled(numbers="${:,.2f}".format),
    "all quoted": lambda: respelled(quoting=csv.QUOTE_ALL).replace(",", ", "),
    "day first": lambda: respelled("%d/%m/%Y"),
    "month first": lambda: respelled("%m/%d/%y"),
    "month names": lambda: respelled("%d-%b-%Y"),
    "midnights": lambda: respelled("%Y/%m/%d 00:00:00"),
    "serial dates": lambda: respelled(None),
    "capitals": lambda: respelled().upper(),
    "blank rows": lambda: respelled().replace("\n", "\n,,,\n  \n"),
    "title and footer": lambda: f"sep=,\nSPX, by strike\n\n{respelled()}Total,,,,,9,9\nThe end",
    "pasted twice": lambda: 2 * respelled(),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_chain_reads_the_same_however_it_was_saved(read, saving):
    chain = read(SAVINGS[saving]())
    assert_same(chain)
    assert chain.warnings == ()


def test_a_truly_ambiguous_date_is_refused_by_name_until_a_setting_decides(table):
    opened, rows = table("A\n01/01/2026\n03/04/2026\n")
    with pytest.raises(InputError, match=r"line 3, column A: '03/04/2026' is an ambiguous date"):
        opened.dates(rows, "a")
    opened, rows = table("A\n03/04/2026\n", date_order="day-first")
    assert opened.dates(rows, "a").to_list() == [date(2026, 4, 3)]


def test_dates_that_prove_both_orders_decide_nothing(table):
    opened, rows = table("a\n03/04/2026\n13/04/2026\n04/13/2026\n")
    with pytest.raises(InputError, match="ambiguous"):
        opened.dates(rows, "a")


def test_a_comma_before_three_digits_is_read_by_the_files_other_numbers(table):
    for other, expected in (("0,5", 1.234), ("0.5", 1234)):
        opened, rows = table(f"a;b\n1,234;{other}\n")
        assert opened.numbers(rows, "a").tolist() == [expected]
    opened, rows = table("a;b\n6.000;0,5\n")
    assert opened.numbers(rows, "a").tolist() == [6000]
    opened, rows = table("a;b\n1,234;1\n")
    with pytest.raises(InputError, match=r"'1,234' is ambiguous.*files\.decimal"):
        opened.numbers(rows, "a")


def test_numbers_are_read_as_accountants_and_typographers_write_them(table):
    opened, rows = table("a;b\n(1.5)\n2.5-\n−3\n１２\n1\xa0234.5\n1e-3\nN/A\n")
    *values, missing = opened.numbers(rows, "a")
    assert values == [-1.5, -2.5, -3, 12, 1234.5, 0.001]
    assert math.isnan(missing)


@pytest.mark.parametrize("cell", ["about 5", "1,2,3", "inf", "1e999"])
def test_what_is_no_number_is_refused_by_line(table, cell):
    opened, rows = table(f"a;b\n1\n{cell}\n")
    with pytest.raises(InputError, match=r"line 3.*not a number"):
        opened.numbers(rows, "a")


def test_timestamps_of_every_spelling_are_one_instant(table):
    cells = "2024-06-10 16:00|6/10/2024 4:00 PM|2024-06-10T20:00:00Z|2024-06-10T16:00:00-0400|"
    cells += "1718049600|1718049600000|45453.66666666667|20240610 16:00:00 US/Eastern"
    opened, rows = table("a\n" + cells.replace("|", "\n"), date_order="month-first")
    assert set(opened.stamps(rows, "a")["ns"]) == {new_york_ns(date(2024, 6, 10), time(16))}


def test_line_numbers_hold_across_chunks_and_quoted_line_breaks(table, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_CHARS", 5)
    _, rows = table('title\na,b\n1,"x, and\ny"\n\n2,5" disk\n3,z\n')
    assert rows.select(LINE, "b").rows() == [(3, "x, and\ny"), (6, '5" disk'), (7, "z")]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Élection présidentielle", "cp1252"), ("Заседание банка России по ставке", "cp1251")],
)
def test_a_code_page_is_detected_and_named(table, text, encoding):
    opened, rows = table(f"a\n{text}\n".encode(encoding))
    assert rows["a"].to_list() == [text]
    assert encoding in opened.warnings[0]


def test_a_stray_byte_does_not_spoil_a_utf8_file():
    assert decode_text("Wahl in Österreich, ".encode() + b"d\xe9bat") == "Wahl in Österreich, débat"


def far_cell():
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "a")
        sheet.write("XFD1048576", 1)
    return packed.getvalue()


REFUSALS = {
    "is empty": lambda: b"",
    "web page": lambda: "<!DOCTYPE html><title>Sign in</title>",
    "binary data": lambda: bytes(range(256)) * 9,
    "7-Zip": lambda: b"7z\xbc\xaf\x27\x1c",
    "cut short or locked": lambda: gzip.compress(b"a\n" + os.urandom(99).hex().encode())[:-20],
    "ends early": lambda: zstandard.compress(b"a\n" + b"1\n" * 99)[:-2],
    "readable Parquet": lambda: b"PAR1" + bytes(99),
    "line 2: there are more cells": lambda: "a,b\n1,5,2\n",
    "line 2: a quotation mark opens": lambda: 'a,b\n1,"x\n2,y\n',
    "line of over": lambda: "a\n" + "1" * 1_000_001,
    "not valid JSON": lambda: '[{"a": 1}, {"a"',
    "nested over 20": lambda: "[" * 100_000,
    "levels deep": lambda: '{"a":' * 30 + "1" + "}" * 30,
    "over 1,000 rows": lambda: "a\n" + "1\n" * 1001,
    "spans over": far_cell,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_its_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        table(REFUSALS[cause]())


def test_size_limits_count_the_bytes_after_decompression(table):
    with pytest.raises(InputError, match=r"more than 1 MB.*files\.max_mb"):
        table(gzip.compress(b"a\n" + b"1\n" * 600_000), max_mb=1)
    with pytest.raises(InputError, match=r"files\.max_document_mb"):
        table(gzip.compress(b"[\n" + b'{"a": 1},\n' * 200_000), max_document_mb=1)
    with pytest.raises(InputError, match="over 500 times its size"):
        table(zstandard.compress(b"a\n" + (b" " * 9999 + b"\n") * 9000))


def test_a_missing_file_a_folder_and_a_pipe_are_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (("none", "No such file"), (".", "is a folder"), ("pipe", "is a pipe")):
        with pytest.raises(InputError, match=cause):
            open_table(tmp_path / name, having(["a"]))
