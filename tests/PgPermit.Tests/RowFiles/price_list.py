"""Writes a price list with openpyxl, for WorkbookWriterTests: price_list.py FILE [1904] [iso] [formula]"""
import sys
from datetime import date, datetime, time, timedelta

from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

path, *options = sys.argv[1:]
book = Workbook(iso_dates="iso" in options)
first_day = date(1900, 1, 1)
if "1904" in options:
    book.epoch = CALENDAR_MAC_1904
    first_day = date(1904, 1, 1)

sheet = book.active
sheet.append(["Code", "Price", "Active", "Since", "Seen", "Opens", "Takes"])
sheet.append([7, 1234.5, True, date(2026, 3, 25), datetime(2026, 3, 25, 14, 30), time(9, 30), timedelta(hours=36)])
sheet.append(["Café", "=0.1+0.2" if "formula" in options else 0.3, False, first_day])

sheet["A2"].number_format = "000"
sheet["B2"].number_format = "#,##0.00 [$€-407]"
sheet["D2"].number_format = '[$-411]ggge"年"m"月"d"日"'
sheet.row_dimensions[3].hidden = True
book.save(path)
