"""A small market, and ways to save it."""

import openpyxl

import jaxswap as js

ZEROS = "Tenor,Zero rate (%)\n1Y,3.5\n10Y,2.7\n"
MATRIX = "Expiry,1Y,5Y,10Y\n1M,80.5,85.5,81\n1Y,95,90.25,84\n10Y,83,79,74.5\n"
VOLS = {
    (expiry, tenor, 0.0): float(vol)
    for expiry, *row in (line.split(",") for line in MATRIX.splitlines()[1:])
    for tenor, vol in zip(("1Y", "5Y", "10Y"), row, strict=True)
}


class Desk:
    """Writes tables into a folder, and loads them."""

    def __init__(self, folder):
        self.folder, self.count = folder, 0

    def save(self, content, suffix=".csv"):
        """Text, bytes, or a dict of a workbook's sheets."""
        self.count += 1
        path = self.folder / f"file{self.count}{suffix}"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                page = book.create_sheet(title)
                for row in rows:
                    page.append(row)
            book.save(path := path.with_suffix(".xlsx"))
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def table(self, content, **keys):
        return {"file": content if hasattr(content, "to_csv") else self.save(content), **keys}

    def load(self, *vols, curve=None, **settings):
        curve = curve or self.table(ZEROS, compounding="continuous")
        base = {"date": "2024-02-21", "convention": "EUR-EURIBOR-6M", "curve": curve}
        return js.load_market({**base, "vols": list(vols), **settings})

    def vols(self, content, **keys):
        return vols_of(self.load(self.table(content, **keys)))


def vols_of(market):
    """Normal vols in bp, by label."""
    values = (1e4 * market.quotes.values).tolist()
    return {label: round(x, 9) for label, x in zip(market.vol_labels, values, strict=True)}


def rows_of(text):
    """CSV text as the typed cells of a sheet."""

    def typed(cell):
        return float(cell) if cell.lstrip("-").replace(".", "", 1).isdigit() else cell or None

    return [[typed(cell) for cell in line.split(",")] for line in text.splitlines()]
