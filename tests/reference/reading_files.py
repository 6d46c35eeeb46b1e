"""Write the two synthetic files that no dependency of survnb can write.

Needs the Python package xlwt and ReadStat's `readstat` program. Run it in this folder.
"""

import subprocess
import tempfile
from datetime import date
from pathlib import Path

import pandas as pd
import pyreadstat
import xlwt

TABLE = pd.DataFrame(
    {
        "id": ["00123", "00124", "00125"],
        "center": ["Hôpital Süd", "St Mary", "Zürich"],
        "age": [54, 61, 47],
        "weight": [71.5, None, 66.125],
        "listed": [date(2019, 3, 25), date(1958, 4, 3), None],
    }
)

book = xlwt.Workbook()
sheet = book.add_sheet("patients")
sheet.write(0, 0, "Synthetic registry")
for j, (name, column) in enumerate(TABLE.astype({"id": int}).items()):
    style = xlwt.easyxf(num_format_str={"id": "00000", "listed": "DD/MM/YY"}.get(name, "General"))
    sheet.write(2, j, name)
    for i, value in column.dropna().items():
        sheet.write(3 + i, j, value, style)
book.save("reading.xls")

with tempfile.TemporaryDirectory() as folder:
    # readstat drops display formats, so the dates go in as text.
    listed = pd.to_datetime(TABLE["listed"]).dt.strftime("%d%b%Y").fillna("")
    source = Path(folder) / "reading.dta"
    pyreadstat.write_dta(TABLE.assign(listed=listed), source)
    subprocess.run(["readstat", "-f", source, "reading.sas7bdat"], check=True)
